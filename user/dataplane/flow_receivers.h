/* Reads out of `flows` who is sent a group's packets, whether the file or a join says so. */
#ifndef DATAPLANE_FLOW_RECEIVERS_H
#define DATAPLANE_FLOW_RECEIVERS_H

#include "dataplane/dataplane.h"
#include "util/address.h"

/* BI6 and BIER-TE are not understood. */
struct flow_query {
	struct ip group, source;
	uint32_t network;
	unsigned int subdomain, bsl; /* the BSL of the packets that start here */
	void (*take)(void *context, uint32_t bfr_id);
	void *context;
};

void flow_receivers_each(const struct dataplane *dp, const struct flow_query *query);
/* For every source and network, whatever the query's, so a BFR-id may be taken more than once. */
void group_receivers_each(const struct dataplane *dp, const struct flow_query *query);

#endif
