/* Follows a flow's packets through every router's tables. */
#ifndef TABLES_TREE_H
#define TABLES_TREE_H

#include "tables/impose.h"

struct tree_hop {
	uint32_t from, to, link; /* `link` is the first of a tunnel, or NONE */
	unsigned int depth;
	size_t parent; /* the hop that brought the packet to `from`; SIZE_MAX at the ingress */
	enum tunnel tunnel;
	uint32_t bift_id;
	struct imposition packet;
};

struct tree {
	VECTOR(struct tree_hop) hops;
	VECTOR(uint32_t) delivered;
	size_t packets;	       /* made by the ingress */
	size_t unicast_copies; /* link crossings, were each receiver sent its own packet */
};

int tree_follow(const struct topology *topology, const struct flow *flow, uint32_t entropy,
		struct tree *out);
void tree_free(struct tree *tree);
/* BFR-ids, or for BIER-TE bit positions. `ids` has room for MAX_BSL. */
size_t packet_ids(const struct imposition *packet, uint32_t *ids);

#endif
