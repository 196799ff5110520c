#include "isis/routes.h"

#include <stdlib.h>

#include "topology/learnt.h"

#define MAX_PATH_METRIC 0xFE000000 /* RFC 5305 section 4 */

struct best {
	bool leaked_down; /* which loses to any other (RFC 5302 section 3.2) */
	uint64_t cost;
	const struct hops *hops; /* NULL for a prefix of our own */
};

static bool can_be_routed(const struct prefix *prefix)
{
	struct ip inside = prefix->ip;

	/* A prefix of all zeros is a default route, or a part of one. */
	if (prefix->length + 8 * ip_size(&inside) - 128 < 8)
		return !ip_is_multicast(&inside);
	inside.byte[15] |= prefix->length < 128;
	return can_be_bfr_prefix(&inside) && !ip_is_link_local(&inside);
}

static const struct hops *united(struct hop_pool *pool, const struct hops *a, const struct hops *b)
{
	const struct hop *all[2 * MAX_PATHS];
	size_t count = 0;

	EACH(hop, *a)
		all[count++] = *hop;
	EACH(hop, *b)
		all[count++] = *hop;
	return hops_intern(pool, all, count);
}

/* False if there is no room for it. */
static bool offer(struct map *routes, struct hop_pool *pool, const struct prefix *to,
		  struct best new)
{
	struct best *best = map_get(routes, to, sizeof(*to));

	if (!best && map_count(routes) >= MAX_UNICAST_ROUTES)
		return false;
	if (!best)
		*(struct best *)map_put(routes, to, sizeof(*to), sizeof(new), NULL) = new;
	else if (best->hops && new.leaked_down == best->leaked_down &&new.cost == best->cost)
		best->hops = united(pool, best->hops, new.hops);
	else if (best->hops &&
		 (new.leaked_down == best->leaked_down ? new.cost < best->cost : best->leaked_down))
		*best = new;
	return true;
}

/* An IPv4 route may have a gateway of either family (RFC 8950). */
static void add_route(struct topology *topology, const struct prefix *to, const struct hops *hops,
		      const struct gateway *gateways)
{
	struct unicast_routes *routes = &topology->isis->routes;
	struct unicast_route route = { *to, NEW(&topology->arena, struct route_hop, hops->count),
				       0 };

	EACH(hop, *hops) {
		const struct gateway *gateway = &gateways[(*hop)->link];
		const struct ip *ip =
			ip_is_v4(&to->ip) && ip_is_set(&gateway->v4) ? &gateway->v4 : &gateway->v6;

		if (ip_is_set(ip) && route.count < MAX_ROUTE_HOPS)
			route.at[route.count++] = (struct route_hop){ gateway->index, *ip, 0 };
	}
	if (route.count)
		routes->at[routes->count++] = route;
}

void find_routes(struct topology *topology, const struct isis *isis,
		 const struct lsp_prefixes *prefixes, const struct gateway *gateways,
		 struct findings *findings)
{
	const struct graph graph = { .topology = topology };
	struct arena arena = { 0 };
	struct hop_pool pool = { .arena = &arena };
	const struct hops **via = first_hops(&graph, LEARNT_SELF, &pool);
	struct distances distances = spf(&graph, LEARNT_SELF, false);
	struct map best = { 0 };
	bool all = true;

	offer(&best, &pool, &(struct prefix){ topology->nodes.at->prefix, 128 },
	      (struct best){ 0 });
	EACH(subnet, isis->subnets)
		offer(&best, &pool, &subnet->prefix, (struct best){ 0 });
	for (uint32_t node = 0; node < topology->nodes.count; node++)
		EACH(entry, prefixes[node].list)
			if (via[node] && !entry->topology && entry->metric <= MAX_PATH_METRIC &&
			    can_be_routed(&entry->prefix))
				all &= offer(&best, &pool, &entry->prefix,
					     (struct best){ entry->leaked_down,
							    distances.to[node] / cost_of(1) +
								    entry->metric,
							    via[node] });
	if (!all)
		report(findings, FAULT, NULL,
		       "there are more than %d prefixes, which is the limit, so some have no route",
		       MAX_UNICAST_ROUTES);
	topology->isis->routes.at = NEW(&topology->arena, struct unicast_route, map_count(&best));
	EACH_VALUE(struct best, route, &best)
		if (route->hops)
			add_route(topology, map_key(route), route->hops, gateways);
	map_free(&best);
	distances_free(&distances);
	hop_pool_free(&pool);
	arena_free(&arena);
}
