/* bier show */
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "dataplane/io.h"
#include "dataplane/learn.h"
#include "doctor/applied.h"
#include "plan/ports.h"
#include "protocols/protocols.h"
#include "router/describe.h"
#include "router/health.h"
#include "router/local.h"
#include "router/troubles.h"
#include "service.h"
#include "util/clock.h"

#define SHORT_LIST 20

/* The notes say what was done; this adds what has happened to the interface since. */
static void bring_up_to_date(const struct router *router, json_t *noted)
{
	const struct interface *interface =
		interface_named(&router->machine.interfaces, text_in(noted, "name"));
	bool xdp = !strcmp(text_in(noted, "datapath"), "xdp"),
	     sends = !strcmp(text_in(noted, "send"), "xdp");
	/* One that was of no use keeps its reason. */
	const char *trouble = interface && (number_in(noted, "ifindex") ||
					    !strcmp(text_in(noted, "reason"), PORT_MISSING)) ?
				      interface_trouble(router, interface, xdp, sends) :
				      NULL;

	if (trouble)
		json_object_set_new(noted, "reason", json_sprintf("%s; apply again", trouble));
	if (trouble && interface_trouble(router, interface, xdp, false))
		json_object_set_new(noted, "datapath", json_string("tc"));
	json_object_set_new(noted, "state",
			    json_string(!interface		     ? "missing" :
					interface_running(interface) ? "up" :
								       "down"));
}

/* NULL for the flow of link-local groups, which every router has under the overlay. */
static json_t *match_json(const struct flow_key *key)
{
	struct ip group = ip_from(key->group, 16), source = ip_from(key->source, 16);
	unsigned int length = group.byte[0];
	bool is_range = length && length != 0xFF;

	/* See mark_range(). */
	if (is_range)
		group.byte[0] = get32(group.byte) << 8 || get32(group.byte + 4) ||
						get32(group.byte + 8) != 0xFFFF ?
					0xFF :
					0;
	if (ip_is_multicast(&group))
		return json_pack("{ss ss?}", "group",
				 is_range ? prefix_text(&(struct prefix){ group, length }).s :
					    ip_text(&group).s,
				 "source", ip_is_set(&source) ? ip_text(&source).s : NULL);
	if (get32(group.byte + 8) == LINK_LOCAL_FLOW)
		return NULL;
	if (get32(group.byte + 8) == PROTO_ETHERNET)
		return json_pack("{ss}", "payload", "ethernet");
	return json_pack("{ss si}", "payload", "mpls", "label", get32(group.byte + 12));
}

static json_t *in_network(json_t *match, const struct dataplane *dp, uint32_t network)
{
	if (network)
		json_object_set_new(match, "network",
				    json_string(edges_network(&dp->edges, network) ?: "?"));
	return match;
}

static int by_group(const void *a, const void *b)
{
	return memcmp(((const struct flow_key *)a)->group, ((const struct flow_key *)b)->group,
		      2 * sizeof(struct ip));
}

static int by_group_then_who(const void *a, const void *b)
{
	const struct join *x = a, *y = b;
	int order = memcmp(x, y, 2 * sizeof(struct ip));

	return order		  ? order :
	       x->kind != y->kind ? (int)y->kind - (int)x->kind :
				    (int)x->who - (int)y->who;
}

static json_t *flows_json(const struct dataplane *dp)
{
	json_t *list = json_array();
	size_t count;
	struct flow_key *keys = hash_keys(dp, MAP_FLOWS, sizeof(*keys), &count);

	qsort(keys, count, sizeof(*keys), by_group);
	for (size_t i = 0; i < count; i++)
		if (!keys[i].part && !keys[i].cohort && keys[i].version == dp->config.flow_epoch)
			json_array_append_new(
				list, in_network(match_json(&keys[i]), dp, keys[i].network));
	free(keys);
	return list;
}

/* The access interfaces that another router forwards for. */
static json_t *standby_json(const struct router *router)
{
	json_t *list = json_array();

	EACH(edge, router->live->edges) {
		const struct interface *interface = router_interface(router, edge->ifindex);

		if (interface && edge->standby)
			json_array_append_new(list, json_string(interface->name));
	}
	return list;
}

static json_t *joins_json(const struct router *router)
{
	json_t *list = json_array();
	size_t count;
	struct join *joins = hash_keys(router->live, MAP_JOINS, sizeof(*joins), &count);

	qsort(joins, count, sizeof(*joins), by_group_then_who);
	for (const struct join *join = joins;
	     join < joins + count && router->live->config.filter_listeners; join++) {
		const struct interface *interface = router_interface(router, join->who);
		struct flow_key key = { 0 };
		json_t *entry;

		if (join->kind == JOIN_STANDBY)
			continue;
		memcpy(key.group, join->group, sizeof(key.group));
		memcpy(key.source, join->source, sizeof(key.source));
		entry = in_network(match_json(&key), router->live, join->network);
		if (join->kind == JOIN_REMOTE)
			json_object_set_new(entry, "bfr_id", json_integer(join->who));
		else if (join->who == router->live->config.edge[0].ifindex)
			json_object_set_new(entry, "interface", json_string(local_name(router).s));
		else
			json_object_set_new(entry, "interface",
					    json_string(interface ? interface->name : "?"));
		json_array_append_new(list, entry);
	}
	free(joins);
	return list;
}

static json_t *cpus_json(const struct cpu_list *list)
{
	json_t *cpus = json_array();

	for (uint32_t i = 0; i < list->count; i++)
		json_array_append_new(cpus, json_integer(list->cpu[i]));
	return cpus;
}

static json_t *with_names(json_t *joins, struct bfer_names *names)
{
	json_t *join;
	size_t i;

	json_array_foreach(joins, i, join)
		if (number_in(join, "bfr_id"))
			json_object_set_new(
				join, "node",
				json_string(name_of_bfer(names, number_in(join, "bfr_id"))));
	return joins;
}

static void complete(struct router *router, const struct notes *notes)
{
	struct bfer_names names;
	json_t *state = notes->json;
	const struct dataplane *dp = router->live;
	json_t *noted;
	size_t i;
	int pid;
	bool has_agent = agent_running(router->domain, &pid);

	names_index(&names, notes, usual_subdomain(notes));
	json_object_del(state, "traffic");
	protocols_report(router, state);
	json_object_del(state, PRIVATE_NOTES);
	json_object_set_new(state, "silent", health_silent_json(router, has_agent));
	json_object_update_new(state, troubles_read(router, has_agent));
	json_object_set_new(state, "cpus", cpus_json(&dp->params.spread));
	if (dp->params.local)
		json_object_set_new(state, "local",
				    json_string(local_nic(router) ? "nic" : "bier0"));
	if (local_nic(router))
		json_object_set_new(state, "native",
				    json_boolean(dp->params.features & FEATURE_NATIVE));
	if (dp->params.features & FEATURE_RELAYS)
		json_object_set_new(state, "fanout", json_integer(dp->config.fanout));
	if (!json_object_get(state, "path_mtus"))
		json_object_set_new(state, "path_mtus", json_array());
	json_array_foreach(json_object_get(state, "interfaces"), i, noted)
		bring_up_to_date(router, noted);
	json_object_update_new(state, json_pack("{sb si si sb ss? si si so so so}", "applied", true,
						"domain", router->domain, "generation",
						dp->config.generation, "agent", has_agent, "device",
						dp->params.local ? local_name(router).s : NULL,
						"bier_mtu", dp->config.mtu, "learnt_port_sets",
						(int)portsets_learnt(dp), "flows", flows_json(dp),
						"joins", with_names(joins_json(router), &names),
						"standby", standby_json(router)));
	names_free(&names);
}

static void print_matches(const json_t *list, const char *title, size_t limit)
{
	const json_t *entry;
	size_t i;

	json_array_foreach(list, i, entry) {
		if (i == limit) {
			printf(MORE_ROWS, json_array_size(list) - i);
			return;
		}
		fputs(i ? "" : title, stdout);
		if (json_object_get(entry, "group"))
			printf("  (%s, %s)",
			       *text_in(entry, "source") ? text_in(entry, "source") : "*",
			       text_in(entry, "group"));
		else
			printf(number_in(entry, "label") ? "  %s label %lld" : "  %s",
			       text_in(entry, "payload"), number_in(entry, "label"));
		if (json_object_get(entry, "network"))
			printf(" in %s", text_in(entry, "network"));
		if (json_object_get(entry, "bfr_id"))
			print_line(" at %s (BFR-id %lld)", text_in(entry, "node"),
				   number_in(entry, "bfr_id"));
		else
			print_line("%s%s", *text_in(entry, "interface") ? " on " : "",
				   text_in(entry, "interface"));
	}
}

static void print_path_mtus(const struct notes *notes, size_t limit)
{
	const json_t *list = json_object_get(notes->json, "path_mtus");

	for (size_t i = 0; i < MIN(json_array_size(list), limit); i++) {
		const json_t *path = json_array_get(list, i);

		fputs(i ? "" : "\nPaths with a smaller MTU\n", stdout);
		print_line(
			"  %lld bytes to %s (BFR-id %lld)", number_in(path, "mtu"),
			noted_name(notes, number_in(path, "subdomain"), number_in(path, "bfr_id")),
			number_in(path, "bfr_id"));
	}
	if (json_array_size(list) > limit)
		printf(MORE_ROWS, json_array_size(list) - limit);
}

static void print_silent(const json_t *list, size_t limit)
{
	struct grid grid = { 0 };

	if (!json_array_size(list))
		return;
	puts("\nNeighbours that do not answer probes, or have another list");
	grid_row(&grid, "name\tinterface\tstate\tsince");
	for (size_t i = 0; i < MIN(json_array_size(list), limit); i++) {
		const json_t *entry = json_array_get(list, i);

		grid_row(&grid, "%s\t%s\t%s\t%s", text_in(entry, "neighbor"),
			 text_in(entry, "interface"), text_in(entry, "state"),
			 date_text(number_in(entry, "since")).s);
	}
	grid_print(&grid);
	if (json_array_size(list) > limit)
		printf(MORE_ROWS, json_array_size(list) - limit);
}

static void print_trouble(const json_t *trouble, const char *what)
{
	if (json_is_object(trouble))
		print_line("%s%s since %s: %s", text_in(trouble, "file"), what,
			   date_text(number_in(trouble, "since")).s, text_in(trouble, "reason"));
}

static void print_state(const struct notes *notes, const struct tables *tables, size_t limit)
{
	const json_t *state = notes->json;
	struct grid grid = { 0 };
	const json_t *entry;
	size_t i;

	print_line("%s: domain %lld, generation %lld, %s", text_in(state, "node"),
		   number_in(state, "domain"), number_in(state, "generation"),
		   json_is_true(json_object_get(state, "agent")) ? "kept by an agent" : "no agent");
	print_trouble(json_object_get(state, REFUSED_FILE), " has been refused");
	print_trouble(json_object_get(state, FAILED_UPDATE), "updates have failed");
	if (*text_in(state, "device"))
		print_line(strcmp(text_in(state, "local"), "nic") ?
				   "%s has MTU %lld" :
				   "programs send and join on %s; the BIER-MTU is %lld",
			   text_in(state, "device"), number_in(state, "bier_mtu"));
	json_array_foreach(json_object_get(state, "cpus"), i, entry)
		printf("%s%lld%s", i ? "," : "BIER frames are spread over CPUs ",
		       json_integer_value(entry),
		       i + 1 < json_array_size(json_object_get(state, "cpus")) ? "" : "\n");
	puts("\nInterfaces");
	grid_row(&grid, "name\trole\tstate\treceive\tsend\twhy");
	json_array_foreach(json_object_get(state, "interfaces"), i, entry)
		grid_row(&grid, "%s\t%s\t%s\t%s\t%s\t%s", text_in(entry, "name"),
			 text_in(entry, "role"), text_in(entry, "state"),
			 text_in(entry, "datapath"), text_in(entry, "send"),
			 text_in(entry, "reason"));
	grid_print(&grid);
	json_array_foreach(json_object_get(state, "standby"), i, entry)
		print_line("  another router forwards for the hosts on %s",
			   json_string_value(entry));
	protocols_print(state, limit);
	print_silent(json_object_get(state, "silent"), limit);
	print_matches(json_object_get(state, "flows"), "\nFlows that enter here\n", limit);
	print_matches(json_object_get(state, "joins"), "\nJoins\n", limit);
	print_path_mtus(notes, limit);
	print_some_rmt_and_ibmt(tables, limit);
}

static void print_state_json(json_t *state, const struct tables *tables)
{
	char *text = json_dumps(state, JSON_EMBED);

	printf("{%s,\n", text);
	print_groups_json(tables);
	puts("}");
	free(text);
}

static int show(const struct arguments *args)
{
	/* With the lock, the tables cannot change while they are read. */
	int lock = lock_changes();
	struct router *router = lock < 0 ? NULL : router_of(args);
	struct tables *tables = NULL;
	struct notes notes = { 0 };
	bool idle = router && !router->live, done;

	if (router && router->live && !notes_read(router->live, &notes))
		tables = image_read(router->live, &notes);
	unlock_changes(lock);
	if (idle && args->json)
		print_json(json_pack("{sb s[] s[]}", "applied", false, "interfaces", "groups"));
	else if (idle)
		puts(NOTHING_APPLIED);
	if (tables) {
		complete(router, &notes);
		if (args->json)
			print_state_json(notes.json, tables);
		else
			print_state(&notes, tables, args->all ? SIZE_MAX : SHORT_LIST);
	}
	done = idle || tables;
	tables_free(tables);
	notes_free(&notes);
	router_close(router);
	return done ? EXIT_DONE : EXIT_FAILED;
}

static int export_learnt(const struct arguments *args)
{
	struct router *router = router_of(args);
	json_t *file = router ? protocols_export(router) : NULL;

	if (file) {
		json_dumpf(file, stdout, JSON_INDENT(1));
		putchar('\n');
	} else if (router) {
		log_error("--export: nothing has been learnt here; it needs `bier run` with a file "
			  "that has \"bgp\" or \"isis\"");
	}
	json_decref(file);
	router_close(router);
	return file ? EXIT_DONE : EXIT_FAILED;
}

int command_show(const struct arguments *args)
{
	return args->export ? export_learnt(args) : show(args);
}
