/* BIER-TE (RFC 9262): finding a tree's bits, and following them. */
#ifndef TOPOLOGY_TE_H
#define TOPOLOGY_TE_H

#include "topology/findings.h"
#include "topology/model.h"

struct te_span {
	const struct te_adjacency *at;
	size_t count;
};

struct te_span te_adjacencies_of(const struct subdomain *sd, uint32_t node);

/*
 * Gives a flow that has no bits those of its tree, or of the shortest paths; then checks that the
 * bits reach each receiver once. Memory comes from `arena`.
 */
void te_resolve(const struct topology *topology, struct arena *arena, struct flow *flow,
		const struct place *place, struct findings *findings);

#endif
