/* Reads out of `flows` who is sent a group's packets, whether the file or a join says so. */
#ifndef DATAPLANE_FLOW_RECEIVERS_H
#define DATAPLANE_FLOW_RECEIVERS_H

#include "dataplane/dataplane.h"
#include "util/address.h"

/*
 * Calls `take` with each BFR-id that some source's packets would go to in one sub-domain, maybe
 * more than once. `bsl` is that of the packets which start here; BI6 and BIER-TE are not
 * understood.
 */
void flow_receivers_each(const struct dataplane *dp, const struct ip *group, unsigned int subdomain,
			 unsigned int bsl, void (*take)(void *context, uint32_t bfr_id),
			 void *context);

#endif
