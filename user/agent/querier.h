/*
 * A multicast router's part in IGMP and MLD, on the local device and the access links: it asks who
 * listens unless another querier has a lower address, and tells snooping switches where it is.
 */
#ifndef AGENT_QUERIER_H
#define AGENT_QUERIER_H

#include "agent/forwarder.h"
#include "agent/join_table.h"

struct querier *querier_new(const struct context *context, struct join_table *table,
			    struct forwarder *forwarder);
void querier_updated(struct querier *querier);
void querier_edge_changed(struct querier *querier, unsigned int ifindex);
void querier_free(struct querier *querier);

#endif
