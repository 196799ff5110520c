#include "dataplane/edges.h"

#include <string.h>

#include "dataplane/index.h"
#include "dataplane/io.h"

static void read_early_edges(struct dataplane *dp)
{
	const struct config *config = &dp->config;

	for (unsigned int number = 0; number <= EARLY_ACCESS_LINKS; number++) {
		struct edge edge = { .standby = number && !((config->early_access >> number) & 1) };

		memcpy(&edge, number ? &config->early_edges[number - 1] : config->edge,
		       sizeof(struct early_edge));
		if (edge.ifindex)
			edges_put(&dp->edges, number, &edge);
	}
}

int edges_read(struct dataplane *dp)
{
	uint32_t first = dp->control.bank * edge_room(&dp->params);

	edges_free(&dp->edges);
	if (dp->map[MAP_EDGES] < 0)
		read_early_edges(dp);
	for (uint32_t number = 0; number < dp->config.edge_count; number++) {
		struct edge edge;

		if (array_read(dp, MAP_EDGES, first + number, 1, 0, &edge))
			return -1;
		edges_put(&dp->edges, number, &edge);
	}
	return 0;
}

int edges_write(const struct dataplane *dp, uint32_t bank, const struct edges *edges)
{
	return array_write(dp, MAP_EDGES, bank * edge_room(&dp->params), edges->count, edges->at);
}

/* The programs check an edge's ifindex and network, so no order of these steps misleads them. */
int edge_replace(struct dataplane *dp, unsigned int number, const struct edge *edge)
{
	uint32_t bank = dp->control.bank;

	if (array_write(dp, MAP_EDGES, bank * edge_room(&dp->params) + number, 1, edge))
		return -1;
	edges_put(&dp->edges, number, edge);
	edges_configure(&dp->edges, &dp->config);
	return array_write(dp, MAP_CONFIG, bank, 1, &dp->config) ||
	       (edge->ifindex && index_add_edge(dp, number));
}

void edges_describe(const struct dataplane *dp, json_t *interfaces)
{
	json_t *noted;
	size_t i;

	/* A name that is not UTF-8 leaves its interface out. */
	EACH(edge, dp->edges)
		if (edge->ifindex && edge->matched)
			json_array_append_new(interfaces,
					      json_pack("{ss si ss ss ss ss}", "name", edge->name,
							"ifindex", edge->ifindex, "role", "access",
							"datapath", "tc", "send", "tc", "reason",
							ACCESS_REASON));
	json_array_foreach(interfaces, i, noted) {
		const struct edge *edge =
			edge_on(&dp->edges, json_integer_value(json_object_get(noted, "ifindex")));

		if (edge && edge->network)
			json_object_set_new(noted, "network", json_string(edge->network_name));
	}
}
