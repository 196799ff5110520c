#include "bgp/state.h"

#include <stdlib.h>
#include <string.h>

#include "bgp/settings.h"
#include "protocols/store.h"
#include "topology/topology.h"

#define STATE_VERSION 1

static json_t *routes_json(const struct rib *rib)
{
	json_t *list = json_array();

	for (int source = 0; source <= STALE; source++) {
		EACH_VALUE(struct rib_route, route, &rib->from[source]) {
			const struct advertisement *said = &route->advertisement;

			json_array_append_new(
				list, json_pack("[i s s o s]", source, ip_text(&route->peer).s,
						ip_text(&said->prefix).s,
						hex_json(said->attribute.at, said->attribute.size),
						said->zone));
		}
	}
	return list;
}

void bgp_state_save(const struct router *router, const struct bgp_state *state,
		    const struct topology *topology)
{
	const struct learnt *learnt = &state->learnt;

	store_save(router, "bgp", STATE_VERSION,
		   json_pack("{ss so so so so sO sb si}", "self", ip_text(&learnt->self).s, "file",
			     hex_json(topology->text, topology->size), "claimed",
			     hex_json(learnt->claimed, sizeof(learnt->claimed)), "adjacent",
			     hex_json(learnt->adjacent.at,
				      learnt->adjacent.count * sizeof(struct adjacent_bfr)),
			     "routes", routes_json(&state->rib), "report", state->report,
			     "announced", state->announced, "spare_id", learnt->spare_id));
}

static void load_routes(json_t *list, bool as_stale, struct rib *rib)
{
	struct arena arena = { 0 };
	json_t *entry;
	size_t i;

	json_array_foreach(list, i, entry) {
		const char *peer_text, *prefix, *attribute;
		struct advertisement route;
		struct ip peer;
		int source;

		if (json_unpack(entry, "[i s s s s]", &source, &peer_text, &prefix, &attribute,
				&route.zone) ||
		    source < 0 || source > STALE || !ip_parse(peer_text, &peer) ||
		    !ip_parse(prefix, &route.prefix))
			continue;
		route.attribute = from_hex(&arena, attribute);
		/* The better routes come first. */
		if (!as_stale || !map_get(&rib->from[STALE], &route.prefix, sizeof(route.prefix)))
			rib_put(rib, as_stale ? STALE : source, &peer, &route);
	}
	arena_free(&arena);
}

static void load_adjacent(struct bytes list, struct learnt *learnt)
{
	struct adjacent_bfr adjacent;
	struct bytes one;

	while (bytes_take(&list, sizeof(adjacent), &one)) {
		memcpy(&adjacent, one.at, sizeof(adjacent));
		if (!adjacent.interface[IFNAMSIZ - 1] &&
		    adjacent.probe.count <= MAX_PROBE_ADDRESSES)
			*PUSH(learnt->adjacent) = adjacent;
	}
}

static struct topology *rebuild(struct bytes file, const struct bgp_state *state)
{
	struct learnt learnt = state->learnt;
	struct findings findings = { 0 };
	struct topology *topology;

	learnt.routes = rib_best(&state->rib);
	topology = topology_read((const char *)file.at, file.size,
				 &(struct read_options){ .learnt = &learnt }, &findings);
	free(learnt.routes.at);
	findings_free(&findings);
	return topology;
}

bool bgp_state_load(const struct router *router, bool as_stale, struct bgp_state *state,
		    struct topology **topology)
{
	json_t *json = store_load(router, "bgp", STATE_VERSION), *routes, *report;
	const char *self, *file, *claimed, *adjacent;
	struct arena arena = { 0 };
	bool found = !json_unpack(json, "{ss ss ss ss so so}", "self", &self, "file", &file,
				  "claimed", &claimed, "adjacent", &adjacent, "routes", &routes,
				  "report", &report) &&
		     strlen(claimed) == 2 * sizeof(state->learnt.claimed);

	*state = (struct bgp_state){ .rib.limit = MAX_HOSTS };
	if (found && ip_parse(self, &state->learnt.self)) {
		memcpy(state->learnt.claimed, from_hex(&arena, claimed).at,
		       sizeof(state->learnt.claimed));
		load_adjacent(from_hex(&arena, adjacent), &state->learnt);
		load_routes(routes, as_stale, &state->rib);
		state->announced = json_is_true(json_object_get(json, "announced"));
		state->learnt.spare_id = json_integer_value(json_object_get(json, "spare_id"));
		state->report = json_incref(report);
		if (topology)
			*topology = rebuild(from_hex(&arena, file), state);
	}
	arena_free(&arena);
	json_decref(json);
	return state->report;
}

void bgp_state_free(struct bgp_state *state)
{
	for (int source = 0; source <= STALE; source++)
		rib_clear(&state->rib, source);
	free(state->learnt.adjacent.at);
	json_decref(state->report);
	*state = (struct bgp_state){ 0 };
}
