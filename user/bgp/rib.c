#include "bgp/rib.h"

#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

/* The zone shares the attribute's memory. */
static void free_route(struct rib_route *route)
{
	free((void *)route->advertisement.attribute.at);
}

static bool remove_from(struct map *routes, const struct ip *prefix)
{
	struct rib_route *route = map_get(routes, prefix, sizeof(*prefix));

	if (!route)
		return false;
	free_route(route);
	map_remove(routes, route);
	return true;
}

bool rib_put(struct rib *rib, unsigned int source, const struct ip *peer,
	     const struct advertisement *route)
{
	size_t size = route->attribute.size, zone_size = strlen(route->zone) + 1;
	struct map *routes = &rib->from[source];
	struct rib_route *held;
	uint8_t *copy;

	if (map_count(routes) >= rib->limit && !map_get(routes, &route->prefix, sizeof(struct ip)))
		return false;
	copy = xcalloc(size + zone_size, 1);
	memcpy(copy, route->attribute.at, size);
	memcpy(copy + size, route->zone, zone_size);
	held = map_put(routes, &route->prefix, sizeof(struct ip), sizeof(*held), NULL);
	free_route(held);
	*held = (struct rib_route){ { route->prefix, { copy, size }, (char *)copy + size }, *peer };
	if (source != STALE)
		remove_from(&rib->from[STALE], &route->prefix);
	return true;
}

bool rib_remove(struct rib *rib, unsigned int source, const struct ip *prefix)
{
	bool was_stale = remove_from(&rib->from[STALE], prefix);

	return remove_from(&rib->from[source], prefix) || was_stale;
}

void rib_make_stale(struct rib *rib, unsigned int source)
{
	EACH_VALUE(struct rib_route, route, &rib->from[source])
		rib_put(rib, STALE, &route->peer, &route->advertisement);
	rib_clear(rib, source);
}

void rib_clear(struct rib *rib, unsigned int source)
{
	EACH_VALUE(struct rib_route, route, &rib->from[source])
		free_route(route);
	map_free(&rib->from[source]);
}

static int by_prefix(const void *a, const void *b)
{
	return memcmp(&((const struct advertisement *)a)->prefix,
		      &((const struct advertisement *)b)->prefix, sizeof(struct ip));
}

struct rib_routes rib_best(const struct rib *rib)
{
	struct rib_routes best = { 0 };

	for (unsigned int source = 0; source <= STALE; source++) {
		EACH_VALUE(struct rib_route, route, &rib->from[source]) {
			unsigned int first = 0;

			while (!map_get(&rib->from[first], map_key(route), sizeof(struct ip)))
				first++;
			if (first == source)
				*PUSH(best) = route->advertisement;
		}
	}
	if (best.count)
		qsort(best.at, best.count, sizeof(*best.at), by_prefix);
	return best;
}
