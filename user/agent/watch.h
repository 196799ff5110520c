/* Follows links, addresses, routes, neighbours and hooks, and says when the tables are stale. */
#ifndef AGENT_WATCH_H
#define AGENT_WATCH_H

#include "agent/context.h"

/* NULL after an error. */
/* `edge_changed` gets the context of `stale`, when a guest's edge has changed without an update. */
struct watch *watch_new(const struct context *context, struct callback stale,
			void (*edge_changed)(void *context, unsigned int ifindex, bool moved));
/* After every update, one that failed too. */
void watch_updated(struct watch *watch);
/* By link, for the next update: those that are down, or have only just come back. To be freed. */
bool *watch_held_down(const struct watch *watch, const struct topology *topology, uint32_t node);
void watch_free(struct watch *watch);

#endif
