/* Attaching and removing programs without disturbing anyone else's. */
#ifndef ROUTER_HOOKS_H
#define ROUTER_HOOKS_H

#include "router/router.h"

/* This domain's. */
struct hook *hook_on(const struct router *router, unsigned int ifindex, bool egress);
char hook_role(const struct hook *hook);
/* Another domain's hook that claims the interface, or NULL. */
const struct hook *claimed_elsewhere(const struct router *router, unsigned int ifindex);

/* Attaches the TC program, or replaces ours in one step. */
int hook_put(struct router *router, const struct interface *interface, bool egress, char role,
	     const struct dataplane *dp);
/* Starts to count what the driver drops, unless that has begun. */
void hook_count_drops(struct router *router, unsigned int ifindex, const struct dataplane *dp);
uint64_t hook_drops(const struct router *router, const struct hook *hook);
/* Takes our XDP program off an interface that stays in the domain. */
int hook_drop_xdp(struct router *router, const struct interface *interface,
		  const struct dataplane *dp);
/* Removes the filter and our XDP program, and undoes the settings made for them. */
int hook_remove(struct router *router, struct hook *hook);

#endif
