/* bier status. One function gathers the facts as JSON, and the others fit them to a screen. */
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "dataplane/kept.h"
#include "protocols/protocols.h"
#include "router/describe.h"
#include "router/health.h"
#include "router/local.h"

#define SCREEN_LINES 23 /* and one for the prompt */
#define LISTED_HOSTS 8

/* The worst first. */
static const struct state {
	const char *name, *text;
	bool timed;
} states[] = {
	{ "down", "down", true },
	{ "unheard", "never heard", false },
	{ "doubted", "doubted", false },
	{ "other_list", "on another list", true },
	{ "unprobed", "not probed", false },
	{ "unknown", "unknown", false },
	{ "up", "up", true },
};

static const struct state *state_of(const json_t *host)
{
	const struct state *state = states;

	while (state + 1 < states + ARRAY_SIZE(states) &&
	       strcmp(state->name, text_in(host, "state")) != 0)
		state++;
	return state;
}

static int worst_first(const void *a, const void *b)
{
	const json_t *x = *(json_t *const *)a, *y = *(json_t *const *)b;

	return (int)(state_of(x) - state_of(y))				  ?:
		       strverscmp(text_in(x, "name"), text_in(y, "name")) ?:
		       strverscmp(text_in(x, "interface"), text_in(y, "interface"));
}

static bool any_peer(const struct peer *peer)
{
	return peer;
}

/* By name. Outside a cluster, a node's second name is no address. */
static json_t *addresses_of(const struct notes *notes, bool cluster)
{
	json_t *addresses = json_object();
	struct bfer bfer;

	for (size_t cursor = 0; cluster && notes_next_bfer(notes, &cursor, &bfer);)
		json_object_set_new(addresses, bfer.id, json_string(bfer.name));
	return addresses;
}

/* The neighbours, and the hosts of `addresses` that are none, and so are not probed. */
static json_t *hosts_json(struct router *router, json_t *addresses, bool has_agent)
{
	json_t *peers, *hosts = json_array(), *unlisted = json_copy(addresses), *entry;
	const char *name;
	size_t i;

	health_load(router);
	peers = health_json(router, any_peer);
	json_array_foreach(peers, i, entry) {
		const char *state = text_in(entry, "state");

		if (flag_in(entry, "doubted") && !strcmp(state, "up"))
			state = "doubted";
		name = text_in(entry, "neighbor");
		json_array_append_new(
			hosts, json_pack("{ss sO? sO ss sO?}", "name", name, "address",
					 json_object_get(addresses, name), "interface",
					 json_object_get(entry, "interface"), "state",
					 has_agent ? state : "unknown", "since",
					 has_agent ? json_object_get(entry, "since") : NULL));
		json_object_del(unlisted, name);
	}
	json_object_foreach(unlisted, name, entry)
		json_array_append_new(hosts,
				      json_pack("{ss sO sn ss sn}", "name", name, "address", entry,
						"interface", "state",
						has_agent ? "unprobed" : "unknown", "since"));
	json_decref(peers);
	json_decref(unlisted);
	sort_json(hosts, worst_first);
	return hosts;
}

static json_t *file_json(const struct dataplane *dp)
{
	size_t size;
	char *path = kept_get(dp, KEPT_FILE, &size);
	json_t *json = path ? any_text_json(path) : NULL;

	free(path);
	return json;
}

static void add_router(json_t *status, struct router *router, const struct notes *notes,
		       bool has_agent)
{
	const struct dataplane *dp = router->live;
	const char *node = text_in(notes->json, "node");
	struct ip prefix = ip_from(dp->config.prefix, sizeof(dp->config.prefix));
	bool cluster = (dp->params.features & FEATURE_RELAYS) ||
		       json_is_true(json_object_get(json_object_get(notes->json, PRIVATE_NOTES),
						    "cluster"));
	json_t *addresses = addresses_of(notes, cluster);

	json_object_del(addresses, node);
	json_object_update_new(
		status, json_pack("{ss ss? sb so? so? so}", "node", node, "address",
				  ip_is_set(&prefix) ? ip_text(&prefix).s : NULL, "cluster",
				  cluster, "file", file_json(dp), "device",
				  dp->params.local ? any_text_json(local_name(router).s) : NULL,
				  "hosts", hosts_json(router, addresses, has_agent)));
	json_decref(addresses);
}

/* NULL after an error. */
static json_t *read_status(const struct arguments *args)
{
	int lock = lock_changes(), pid = 0;
	struct router *router = lock < 0 ? NULL : router_of(args);
	struct notes notes = { 0 };
	json_t *status = NULL;

	if (router && (!router->live || !notes_read(router->live, &notes))) {
		bool has_agent = agent_running(router->domain, &pid);

		status = json_pack("{sb sb so? si sn sn sb sn sn s[] s[]}", "applied",
				   router->live != NULL, "agent", has_agent, "pid",
				   has_agent && pid > 0 ? json_integer(pid) : NULL, "domain",
				   router->domain, "node", "address", "cluster", false, "file",
				   "device", "hosts", "findings");
		json_object_set_new(status, "adjacencies", protocols_adjacencies(router));
		if (router->live)
			add_router(status, router, &notes, has_agent);
	}
	unlock_changes(lock);
	notes_free(&notes);
	router_close(router);
	return status;
}

/* All that `doctor` finds but its notices. */
static int add_findings(json_t *status, const struct arguments *args)
{
	struct problems problems = { 0 };
	bool applied;
	int error = examine_machine(args, NULL, NONE, &problems, &applied);
	json_t *all = problems_json(&problems), *finding;
	size_t i;

	json_array_foreach(all, i, finding)
		if (strcmp(text_in(finding, "severity"), "notice") != 0)
			json_array_append(json_object_get(status, "findings"), finding);
	json_decref(all);
	problems_free(&problems);
	return error;
}

/* The printing functions return how many lines they took. */
static size_t print_this_host(const json_t *status, struct arena *arena)
{
	const char *node = text_in(status, "node"), *address = text_in(status, "address"),
		   *file = text_in(status, "file");
	size_t lines;

	if (*address && strcmp(node, address) != 0)
		node = arena_printf(arena, "%s (%s)", node, address);
	if (flag_in(status, "agent"))
		lines = print_wrapped(stdout,
				      arena_printf(arena, "%s: the agent is running%s%s", node,
						   *file ? ", and follows " : "", file));
	else
		lines = print_wrapped(
			stdout, arena_printf(arena,
					     "%s: forwards by the tables that it has, but no agent "
					     "is running; start one with `bier up %s`",
					     node, *file ? file : "FILE"));
	if (*text_in(status, "device"))
		lines += print_wrapped(stdout, arena_printf(arena, "Programs send and join on %s",
							    text_in(status, "device")));
	return lines;
}

/* As in "1 down, 27 up". */
static const char *count_states(const json_t *hosts, struct arena *arena)
{
	size_t counts[ARRAY_SIZE(states)] = { 0 }, i;
	const char *text = NULL;
	const json_t *host;

	json_array_foreach(hosts, i, host)
		counts[state_of(host) - states]++;
	for (i = 0; i < ARRAY_SIZE(states); i++)
		if (counts[i])
			text = arena_printf(arena, "%s%s%zu %s", text ?: "", text ? ", " : "",
					    counts[i], states[i].text);
	return text ?: "none known";
}

static const char *state_text(const json_t *host, struct arena *arena)
{
	const struct state *state = state_of(host);

	if (!strcmp(state->name, "doubted"))
		return "doubted, so served without relays";
	return state->timed ? arena_printf(arena, "%s for %s", state->text,
					   duration_text(time(NULL) - number_in(host, "since")).s) :
			      state->text;
}

static size_t print_hosts(const json_t *status, size_t limit, struct arena *arena)
{
	const json_t *hosts = json_object_get(status, "hosts");
	size_t count = json_array_size(hosts), shown = count > limit ? limit - 1 : count, lines = 1;
	bool cluster = flag_in(status, "cluster"), named = false;
	const char *detail = cluster ? "address" : "interface";
	struct grid grid = { 0 };

	putchar('\n');
	lines += print_wrapped(stdout,
			       arena_printf(arena, "%s: %s", cluster ? "Other hosts" : "Neighbours",
					    count_states(hosts, arena)));
	for (size_t i = 0; i < shown; i++)
		named |= strcmp(text_in(json_array_get(hosts, i), "name"),
				text_in(json_array_get(hosts, i), detail)) != 0;
	grid_row(&grid, named ? "name\t%s\tstate" : "%s\tstate", detail);
	for (size_t i = 0; i < shown; i++) {
		const json_t *host = json_array_get(hosts, i);

		if (named)
			grid_row(&grid, "%s\t%s\t%s", text_in(host, "name"), text_in(host, detail),
				 state_text(host, arena));
		else
			grid_row(&grid, "%s\t%s", text_in(host, "name"), state_text(host, arena));
	}
	grid_print(&grid);
	if (shown < count)
		printf(MORE_ROWS, count - shown);
	return lines + (count ? 1 + shown + (shown < count) : 0);
}

/* Why one is not up is among the findings. */
static size_t print_adjacencies(const json_t *list, size_t limit, struct arena *arena)
{
	const char *text = "Adjacencies:";
	size_t count = json_array_size(list);

	for (size_t i = 0; i < MIN(count, limit); i++) {
		const json_t *entry = json_array_get(list, i);
		const char *name = text_in(entry, *text_in(entry, "name") ? "name" : "system_id");

		text = arena_printf(arena, "%s%s %s%son %s %s", text, i ? "," : "", name,
				    *name ? " " : "", text_in(entry, "interface"),
				    text_in(entry, "state"));
	}
	if (count > limit)
		text = arena_printf(arena, "%s, and %zu more", text, count - limit);
	return count ? print_wrapped(stdout, text) : 0;
}

/* Twenty hosts that are down have one remedy, and would crowd out what else is wrong. */
static bool repeats_a_remedy(const json_t *findings, size_t index)
{
	for (size_t i = 0; i < index; i++)
		if (!strcmp(text_in(json_array_get(findings, i), "remedy"),
			    text_in(json_array_get(findings, index), "remedy")))
			return true;
	return false;
}

static void print_findings(const json_t *findings, size_t room, bool all, struct arena *arena)
{
	size_t left_out = 0, i;
	const json_t *finding;

	puts(json_array_size(findings) ? "" : "\nNothing is wrong here");
	json_array_foreach(findings, i, finding) {
		const char *message = arena_printf(arena, "%s: %s", text_in(finding, "severity"),
						   text_in(finding, "message")),
			   *remedy =
				   arena_printf(arena, "  remedy: %s", text_in(finding, "remedy"));
		size_t lines = print_wrapped(NULL, message) + print_wrapped(NULL, remedy);

		if (!all && (lines > room || repeats_a_remedy(findings, i))) {
			/* A lighter finding must not stand in the place of a graver one. */
			room = lines > room ? 0 : room;
			left_out++;
			continue;
		}
		room -= print_wrapped(stdout, message);
		room -= print_wrapped(stdout, remedy);
	}
	if (left_out)
		printf("`bier doctor` lists %zu more\n", left_out);
}

static void print_status(const json_t *status, bool all)
{
	struct arena arena = { 0 };
	size_t lines = 2; /* around the findings */

	if (!flag_in(status, "applied")) {
		puts(flag_in(status, "agent") ? "The agent is running, but is not forwarding yet" :
						NOT_RUNNING);
		return;
	}
	lines += print_this_host(status, &arena);
	lines += print_adjacencies(json_object_get(status, "adjacencies"),
				   all ? SIZE_MAX : LISTED_HOSTS, &arena);
	lines += print_hosts(status, all ? SIZE_MAX : LISTED_HOSTS, &arena);
	print_findings(json_object_get(status, "findings"), SCREEN_LINES - MIN(lines, SCREEN_LINES),
		       all, &arena);
	arena_free(&arena);
}

int command_status(const struct arguments *args)
{
	json_t *status = read_status(args);
	bool known = status && (!flag_in(status, "applied") || !add_findings(status, args)),
	     running = known && flag_in(status, "agent");

	if (known && args->json)
		print_json(json_incref(status));
	else if (known)
		print_status(status, args->all);
	json_decref(status);
	return running ? EXIT_DONE : EXIT_FAILED;
}
