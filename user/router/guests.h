/*
 * Guests are the veths and taps of containers and virtual machines. A host may have a thousand, and
 * they come and go all the time. Nothing in a plan depends on one but its own edge, so the agent
 * changes just that, in the live tables.
 */
#ifndef ROUTER_GUESTS_H
#define ROUTER_GUESTS_H

#include "router/router.h"

bool is_guest(const struct router *router, const struct node *node,
	      const struct interface *interface);

enum guest_news { GUEST_AS_IT_WAS, GUEST_CHANGED, GUEST_NEEDS_UPDATE };

/* Gives a guest the edge and hooks that a plan would, by what router->machine has of it now. */
enum guest_news guest_follow(struct router *router, const struct topology *topology,
			     const struct node *node, unsigned int ifindex);

#endif
