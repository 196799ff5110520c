#include "isis/show.h"

#include <string.h>

#include "cli/cli.h"
#include "isis/state.h"
#include "topology/export.h"

const char *system_name(const struct topology *topology, uint64_t system)
{
	for (size_t i = 0; i < topology->nodes.count; i++)
		if (topology->isis->systems[i] == system)
			return topology->nodes.at[i].id;
	return NULL;
}

static const char *refusal_of(const struct isis *isis, const struct circuit *circuit)
{
	return circuit->refused_until > isis->now ? circuit->refusal : NULL;
}

/* An interface without any has one entry, which says why. */
static void add_adjacencies(json_t *list, const struct isis *isis, const struct topology *topology,
			    const struct circuit *circuit)
{
	const char *form = "{ss ss? ss? ss? ss so? ss?}",
		   *why = circuit->link.index ? refusal_of(isis, circuit) : NULL;

	EACH(a, circuit->adjacencies)
		json_array_append_new(
			list,
			json_pack(form, "interface", circuit->settings.name, "system_id",
				  id_text(a->system).s, "name", system_name(topology, a->system),
				  "mac", mac_text(&a->mac).s, "state",
				  a->state == ADJACENCY_UP ? "up" : "initializing", "since",
				  json_integer(a->since), "why",
				  a->state == ADJACENCY_UP ?
					  NULL :
					  "its hellos arrive, but it does not take this router's"));
	if (!circuit->adjacencies.count)
		json_array_append_new(list,
				      json_pack(form, "interface", circuit->settings.name,
						"system_id", NULL, "name", NULL, "mac", NULL,
						"state", "down", "since", NULL, "why",
						why		      ?:
							*circuit->why ? circuit->why :
									"no hello has arrived"));
}

json_t *isis_describe(const struct isis *isis, const struct topology *topology,
		      const struct agent_troubles *troubles)
{
	json_t *adjacencies = json_array(), *interfaces = json_array();
	const struct lsp *own = lsp_find(isis, isis->identity.system);

	EACH_VALUE(struct circuit, circuit, &isis->circuits) {
		add_adjacencies(adjacencies, isis, topology, circuit);
		json_array_append_new(
			interfaces,
			json_pack("{ss sb si ss? sI ss?}", "name", circuit->settings.name, "lan",
				  circuit->settings.lan, "metric", circuit->settings.metric, "dis",
				  circuit->lan_id ? id_text(SYSTEM_OF(circuit->lan_id)).s : NULL,
				  "refused", (json_int_t)circuit->refused, "refusal",
				  refusal_of(isis, circuit)));
	}
	return json_pack(
		"{ss si sb sI sI sI so so sb sb ss? ss?}", "system_id",
		id_text(isis->identity.system).s, "level", isis->identity.level, "overload",
		isis->options.overload, "sequence", (json_int_t)(own ? own->entry.sequence : 0),
		"lsps", (json_int_t)map_count(&isis->lsps), "routes",
		(json_int_t)topology->isis->routes.count, "interfaces", interfaces, "adjacencies",
		adjacencies, "database_full", isis->full_until != 0, "system_id_contested",
		origin_is_contested(isis), "key_error", *troubles->keys ? troubles->keys : NULL,
		"route_error", *troubles->routes ? troubles->routes : NULL);
}

/* The report says how they were when the last agent ended. */
static void doubt_without_agent(const struct router *router, const json_t *adjacencies)
{
	json_t *entry;
	size_t i;
	int pid;

	if (adjacencies && !agent_running(router->domain, &pid))
		json_array_foreach(adjacencies, i, entry)
			json_object_update_new(entry, json_pack("{ss sn ss}", "state", "unknown",
								"since", "why", "no agent runs"));
}

json_t *isis_adjacencies(const struct router *router)
{
	json_t *report = isis_saved_report(router),
	       *list = json_incref(json_object_get(report, "adjacencies"));

	doubt_without_agent(router, list);
	json_decref(report);
	return list;
}

static json_t *router_json(const struct topology *topology, const struct node *node,
			   uint64_t system)
{
	static const char *const ubier[] = { "no", "also", "only" };
	json_t *subdomains = json_array();

	EACH(sd, topology->subdomains)
		if (node_is_bfr(node, sd))
			json_array_append_new(subdomains,
					      json_pack("{si si}", "id", sd->id, "bfr_id",
							node_membership(node, sd)->bfr_id));
	return json_pack("{ss ss ss? so ss}", "id", node->id, "system_id", id_text(system).s,
			 "prefix", node->bier ? ip_text(&node->prefix).s : NULL, "subdomains",
			 subdomains, "ubier", ubier[node->ubier]);
}

json_t *isis_report(const struct router *router)
{
	struct topology *topology = NULL;
	struct isis_state state;
	json_t *report, *routers;

	if (!isis_state_load(router, &state, &topology))
		return NULL;
	report = json_incref(state.report);
	doubt_without_agent(router, json_object_get(report, "adjacencies"));
	json_object_set_new(report, "routers", routers = json_array());
	for (size_t i = LEARNT_SELF + 1; topology && i < topology->nodes.count; i++) {
		uint64_t system = topology->isis->systems[i];

		if (system && system == SYSTEM_OF(system))
			json_array_append_new(
				routers, router_json(topology, &topology->nodes.at[i], system));
	}
	topology_free(topology);
	isis_state_clear(&state);
	return report;
}

static void add_router_row(struct grid *grid, const json_t *router)
{
	const char *ids = NULL;
	const json_t *entry;
	size_t i;

	json_array_foreach(json_object_get(router, "subdomains"), i, entry)
		ids = arena_printf(&grid->arena, "%s%s%lld:%lld", ids ?: "", i ? " " : "",
				   number_in(entry, "id"), number_in(entry, "bfr_id"));
	grid_row(grid, "%s\t%s\t%s\t%s\t%s", text_in(router, "id"), text_in(router, "system_id"),
		 text_in(router, "prefix"), ids ?: "no BIER", ids ? text_in(router, "ubier") : "");
}

void isis_print(const json_t *report, size_t limit)
{
	const json_t *routers = json_object_get(report, "routers"), *entry;
	struct grid grid = { 0 };
	size_t i;

	printf("\nIS-IS: %s at level %lld%s; LSPs: %lld, unicast routes: %lld\n",
	       text_in(report, "system_id"), number_in(report, "level"),
	       flag_in(report, "overload") ? ", overloaded" : "", number_in(report, "lsps"),
	       number_in(report, "routes"));
	grid_row(&grid, "interface\tneighbour\tstate\twhy");
	json_array_foreach(json_object_get(report, "adjacencies"), i, entry)
		grid_row(&grid, "%s\t%s\t%s\t%s", text_in(entry, "interface"),
			 text_in(entry, *text_in(entry, "name") ? "name" : "system_id"),
			 text_in(entry, "state"), text_in(entry, "why"));
	grid_print(&grid);
	json_array_foreach(json_object_get(report, "interfaces"), i, entry)
		if (*text_in(entry, "dis"))
			print_line("  the DIS on %s is %s", text_in(entry, "name"),
				   text_in(entry, "dis"));
	if (!json_array_size(routers))
		return;
	puts("\nLearnt by IS-IS");
	grid_row(&grid, "name\tsystem id\tprefix\tSD:BFR-id\tU-BIER");
	for (i = 0; i < MIN(json_array_size(routers), limit); i++)
		add_router_row(&grid, json_array_get(routers, i));
	grid_print(&grid);
	if (json_array_size(routers) > limit)
		printf(MORE_ROWS, json_array_size(routers) - limit);
}

static bool is_lan(const struct topology *topology, uint32_t node)
{
	return topology->isis->systems[node] != SYSTEM_OF(topology->isis->systems[node]);
}

static void add_link(json_t *links, const struct topology *topology, const struct link_end *source,
		     const struct link_end *target, cost_t cost)
{
	if (cost && source->node != target->node && !is_lan(topology, target->node))
		json_array_append_new(
			links,
			json_pack("{ss ss sI ss* ss* ss*}", "source",
				  topology->nodes.at[source->node].id, "target",
				  topology->nodes.at[target->node].id, "cost",
				  (json_int_t)((cost + 1) / cost_of(1)), "source_if",
				  source->interface, "target_if", target->interface, "target_mac",
				  mac_is_set(&target->mac) ? mac_text(&target->mac).s : NULL));
}

/* One for each direction, as the metrics may differ. A file has a LAN as a link for each pair. */
static json_t *links_json(const struct topology *topology)
{
	json_t *links = json_array();

	for (uint32_t node = 0; node < topology->nodes.count; node++) {
		EACH(arc, topology->nodes.at[node].arcs) {
			const struct link *link = &topology->links.at[arc->link];
			const struct node *far = &topology->nodes.at[arc->to];
			cost_t cost = is_lan(topology, node) ? 0 : link_cost(link, node, NULL);

			add_link(links, topology, near_end(link, node), far_end(link, node), cost);
			for (size_t i = 0; is_lan(topology, arc->to) && i < far->arcs.count; i++)
				add_link(links, topology, near_end(link, node),
					 &(struct link_end){ .node = far->arcs.at[i].to }, cost);
		}
	}
	return links;
}

/* `list` has every node. A file cannot say that a BFR is only crossed in some sub-domain. */
static json_t *nodes_json(const struct topology *topology, const json_t *list)
{
	json_t *nodes = json_array();

	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		const struct node *node = &topology->nodes.at[i];

		for (size_t n = node->subdomains.count; n && node->subdomains.at[n - 1].passed_by;
		     n--)
			json_array_remove(json_object_get(json_array_get(list, i), "subdomains"),
					  n - 1);
		if (node->arcs.count && !is_lan(topology, i))
			json_array_append(nodes, json_array_get(list, i));
	}
	return nodes;
}

json_t *isis_export(const struct router *router)
{
	struct topology *topology = NULL;
	struct isis_state state;
	json_t *file = isis_state_load(router, &state, &topology) && topology ?
			       topology_export(topology) :
			       NULL;

	if (file)
		json_object_update_new(
			file, json_pack("{sb so so}", "directed", true, "nodes",
					nodes_json(topology, json_object_get(file, "nodes")),
					"links", links_json(topology)));
	topology_free(topology);
	isis_state_clear(&state);
	return file;
}
