/* The flows that enter or leave the domain here: what they carried, and what they lost. */
#ifndef ROUTER_FLOW_COUNTS_H
#define ROUTER_FLOW_COUNTS_H

#include "dataplane/dataplane.h"
#include "util/address.h"

/* What the network lost between a flow's sender and one receiver. */
struct flow_loss {
	uint64_t packets; /* exact once the flow pauses; falls again if they were only late */
	uint64_t last;	  /* when it last rose, as CLOCK_MONOTONIC in nanoseconds */
	uint16_t relay;	  /* the BFR-id of the last relay on their way, or 0 if there was none */
	bool known; /* false while the other end has not answered, as an earlier release never does
		     */
};

struct flow_receiver {
	uint16_t bfr_id; /* as in our tables, so a spare one for a host that shares its own */
	struct flow_loss loss;
};

struct flow_count {
	struct ip group, source;
	uint32_t network;	    /* 0: the default one */
	bool sent_here;		    /* or else it arrives here */
	uint64_t packets, bytes;    /* of IP, since it began */
	uint16_t source_port, port; /* of a recent packet, if it is UDP */

	uint32_t ifindex; /* sent here: the local device or access link that it came by */
	struct flow_receiver
		*receivers; /* sent here: the other hosts that its last packet went to */
	size_t receiver_count;

	uint16_t sender;       /* arrives here: its BFIR's id, as in our tables */
	struct flow_loss loss; /* arrives here */
};

/* Under an agent, a flow is listed until it has been quiet for five minutes. Returns 0 or -errno.
 */
int flow_counts_read(const struct dataplane *dp, struct flow_count **flows, size_t *count);
void flow_counts_free(struct flow_count *flows, size_t count);

#endif
