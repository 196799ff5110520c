/* The part of `bier show` that tells of BGP. */
#include "bgp/show.h"

#include <string.h>

#include "bgp/state.h"
#include "topology/export.h"

static json_t *router_json(const struct topology *topology, const struct rib *rib,
			   const struct node *node)
{
	json_t *peers = json_array(), *subdomains = json_array();
	bool stale = false;

	for (int source = 0; source <= STALE; source++) {
		const struct rib_route *route =
			map_get(&rib->from[source], &node->prefix, sizeof(node->prefix));

		stale = route && source == STALE && !json_array_size(peers);
		if (route && (source != STALE || stale))
			json_array_append_new(peers, json_string(ip_text(&route->peer).s));
	}
	EACH(membership, node->subdomains) {
		const struct ip *nexthop = &topology->nodes.at[membership->through].prefix;

		json_array_append_new(subdomains,
				      json_pack("{si si ss?}", "id", membership->subdomain,
						"bfr_id", membership->bfr_id, "nexthop",
						membership->through ? ip_text(nexthop).s : NULL));
	}
	return json_pack("{ss ss ss? so so sb}", "id", node->id, "prefix", ip_text(&node->prefix).s,
			 "zone", node->zone_name, "subdomains", subdomains, "from", peers, "stale",
			 stale);
}

static json_t *adjacent_json(const struct learnt *learnt)
{
	json_t *list = json_array();

	EACH(adjacent, learnt->adjacent)
		json_array_append_new(list, json_pack("{so ss ss}", "interface",
						      any_text_json(adjacent->interface), "prefix",
						      ip_text(&adjacent->probe.prefix).s, "mac",
						      mac_text(&adjacent->probe.mac).s));
	return list;
}

json_t *bgp_report(const struct router *router)
{
	struct topology *topology = NULL;
	struct bgp_state state;
	json_t *routers, *session, *report;
	size_t number;
	int pid;

	if (!bgp_state_load(router, false, &state, &topology))
		return NULL;
	/* The file says how the sessions were when the last agent ended. */
	if (!agent_running(router->domain, &pid))
		json_array_foreach(json_object_get(state.report, "sessions"), number, session)
			json_object_update_new(session,
					       json_pack("{ss sb ss}", "state", "Idle", "complete",
							 false, "error", "no agent runs"));
	json_object_set_new(state.report, "routers", routers = json_array());
	for (size_t i = LEARNT_SELF + 1; topology && i < topology->nodes.count; i++)
		if (topology->nodes.at[i].bier)
			json_array_append_new(
				routers, router_json(topology, &state.rib, &topology->nodes.at[i]));
	json_object_set_new(state.report, "adjacent", adjacent_json(&state.learnt));
	report = json_incref(state.report);
	topology_free(topology);
	bgp_state_free(&state);
	return report;
}

static void print_sessions(const json_t *sessions)
{
	struct grid grid = { 0 };
	const json_t *entry;
	size_t i;

	puts("\nBGP sessions");
	grid_row(&grid, "peer\tstate\troutes\twhy");
	json_array_foreach(sessions, i, entry)
		grid_row(&grid, "%s\t%s\t%lld\t%s", text_in(entry, "peer"), text_in(entry, "state"),
			 number_in(entry, "routes"), text_in(entry, "error"));
	grid_print(&grid);
}

static void add_router_row(struct grid *grid, const json_t *router)
{
	const json_t *subdomains = json_object_get(router, "subdomains"), *entry;
	const char *ids = "", *from = "";
	size_t i;

	json_array_foreach(subdomains, i, entry)
		ids = arena_printf(&grid->arena, "%s%s%lld:%lld%s%s", ids, i ? " " : "",
				   number_in(entry, "id"), number_in(entry, "bfr_id"),
				   *text_in(entry, "nexthop") ? " via " : "",
				   text_in(entry, "nexthop"));
	json_array_foreach(json_object_get(router, "from"), i, entry)
		from = arena_printf(&grid->arena, "%s%s%s", from, i ? ", " : "",
				    json_string_value(entry));
	grid_row(grid, "%s\t%s\t%s\t%s%s", text_in(router, "prefix"), ids, text_in(router, "zone"),
		 from, json_is_true(json_object_get(router, "stale")) ? " (stale)" : "");
}

void bgp_print(const json_t *bgp, size_t limit)
{
	const json_t *routers = json_object_get(bgp, "routers"), *entry;
	struct grid grid = { 0 };
	size_t i;

	print_sessions(json_object_get(bgp, "sessions"));
	if (json_array_size(routers)) {
		puts("\nLearnt by BGP");
		grid_row(&grid, "prefix\tSD:BFR-id\tzone\tfrom");
		for (i = 0; i < MIN(json_array_size(routers), limit); i++)
			add_router_row(&grid, json_array_get(routers, i));
		grid_print(&grid);
	}
	if (json_array_size(routers) > limit)
		printf(MORE_ROWS, json_array_size(routers) - limit);
	json_array_foreach(json_object_get(bgp, "adjacent"), i, entry) {
		fputs(i ? "" : "\nBFRs that send probes\n", stdout);
		print_line("  %s on %s", text_in(entry, "prefix"), text_in(entry, "interface"));
	}
}

json_t *bgp_export(const struct router *router)
{
	struct topology *topology = NULL;
	struct bgp_state state;
	json_t *file = bgp_state_load(router, false, &state, &topology) && topology ?
			       topology_export(topology) :
			       NULL;

	topology_free(topology);
	bgp_state_free(&state);
	return file;
}
