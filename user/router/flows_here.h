/* The flows' counts with what it takes to tell of them: hosts' names, and where packets were lost.
 */
#ifndef ROUTER_FLOWS_HERE_H
#define ROUTER_FLOWS_HERE_H

#include "router/flow_counts.h"
#include "router/names.h"

struct flows_here {
	struct flow_count *at;
	size_t count;
	struct notes notes;
	struct bfer_names names;
	const struct edges *edges;
	uint16_t own_id;
};

/* Tells a flow from the others in two readings. It has no padding, so it can be a map's key. */
struct flow_id {
	struct ip group, source;
	uint32_t network, sender; /* its BFR-id plus 1, or 0 if it is sent here */
};

/* Where some packets were lost, by BFR-ids. */
struct lossy_hop {
	uint16_t from;
	uint16_t to;  /* 0: on the way to every receiver alike */
	uint16_t via; /* if not 0, the loss is before or after this relay */
};

/* One receiver's loss, or at a receiver its own. */
struct flow_damage {
	uint16_t sender, receiver;
	struct flow_loss loss;
	struct lossy_hop hop;
	uint64_t own; /* of loss.packets, those that no other entry of the flow accounts for */
};

struct flow_damages {
	struct flow_damage *at;
	size_t count, room;
};

/* Returns -1 after an error. `out` is to be freed either way, and `dp` must outlast it. */
int flows_here_read(struct flows_here *out, const struct dataplane *dp);
void flows_here_free(struct flows_here *flows);
struct flow_id flow_id_of(const struct flow_count *flow);
/* NULL for the default one, and "?" for one that has no link here any more. */
const char *flow_network(const struct flows_here *flows, uint32_t network);
/* As in "239.1.1.1" or "239.1.1.1 in red". The text lasts as long as `flows`. */
const char *flow_group_text(struct flows_here *flows, const struct flow_count *flow);

/* Replaces `out` with an entry for each receiver that this host knows of, lossy or not. */
void flow_damages(const struct flows_here *flows, const struct flow_count *flow,
		  struct flow_damages *out);
/* As in "between web1 and web2". The text lasts as long as `flows`. */
const char *lossy_hop_text(struct flows_here *flows, struct lossy_hop hop);

#endif
