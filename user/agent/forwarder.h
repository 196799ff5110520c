/*
 * Elects one forwarder among the routers on each access LAN; the others stand by. The router with a
 * way to the most BFERs wins, and of those the one with the lowest BFR-id.
 */
#ifndef AGENT_FORWARDER_H
#define AGENT_FORWARDER_H

#include "agent/join_table.h"

/* `changed` is called when the tables have to follow a change of role. */
struct forwarder *forwarder_new(const struct context *context, struct join_table *table,
				struct callback changed);
void forwarder_updated(struct forwarder *forwarder);
void forwarder_edge_changed(struct forwarder *forwarder, unsigned int ifindex);
void forwarder_free(struct forwarder *forwarder);

void forwarder_hear_hello(struct forwarder *forwarder, unsigned int ifindex, unsigned int bfr_id,
			  const struct hello *hello);
/* Earlier releases send no hellos: they query while they forward, and stand by while they hear
 * queries. */
void forwarder_hear_query(struct forwarder *forwarder, unsigned int ifindex, unsigned int bfr_id);
bool forwarder_must_query(const struct forwarder *forwarder, unsigned int ifindex);

#endif
