/*
 * Puts the routers that a protocol has told of in place of a file's own. One bad advertisement
 * costs only its router: it gets a FAULT, never an ERROR.
 */
#ifndef TOPOLOGY_LEARNT_H
#define TOPOLOGY_LEARNT_H

#include "topology/advertise.h"
#include "topology/findings.h"

#define LEARNT_SELF 0 /* this router's position among the nodes */

/* It lasts for one reading of the file. The protocol sets the first three. */
struct learning {
	struct topology *topology;
	struct findings *findings;
	/* Asked only of a BIER nexthop. */
	bool (*allows)(const struct topology *topology, const struct ip *prefix);

	LIST(struct node) listed; /* the file's own */
	struct map listed_at;	  /* from the prefix to the position in `listed` */
	struct map zones;	  /* from the text to the number */
	uint32_t room;
	struct bier_info own;
};

/* `listed`: the nodes so far are the file's. The new ones have room for `room`, and one more. */
void learning_start(struct learning *learning, bool listed, size_t room);
/* NULL if the file does not list it. */
const struct node *listed_with(const struct learning *learning, const struct ip *prefix);
/*
 * `unlisted` describes this router if the file does not. `spare_id`, unless 0, replaces its default
 * BFR-id. False after an error.
 */
bool learning_add_self(struct learning *learning, const struct ip *prefix,
		       const struct node *unlisted, unsigned int spare_id);
/* Adds the router, if some of what it advertises is of use here. */
void learning_take(struct learning *learning, const struct ip *prefix, const char *zone,
		   const struct bier_info *info);
/* `claimed`, by sub-domain: the BFR-id that this router has already advertised, or 0. */
void learning_finish(struct learning *learning, const uint16_t claimed[256]);

/* Leaves of a flow what this router can send now: `ingresses` becomes itself, or empty. */
void narrow_flow(struct topology *topology, struct flow *flow, struct node_list *ingresses,
		 bool to_all);

#endif
