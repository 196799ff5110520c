/* Finds, attaches and removes our programs without disturbing anyone else's. */
#ifndef ROUTER_HOOKS_H
#define ROUTER_HOOKS_H

#include "router/router.h"

/* Fills router->hooks, for the interfaces that have been surveyed. */
void hooks_find(struct router *router);
/* Adds those of an interface that had none, and says whether there are any. */
bool hooks_find_on(struct router *router, const struct interface *interface);
/* This domain's; of several, the one that runs first. */
struct hook *hook_on(const struct router *router, unsigned int ifindex, bool egress);
/* Whether the hook makes its interface another domain's. */
bool hook_claims_elsewhere(const struct router *router, const struct hook *hook);
bool claimed_elsewhere(const struct router *router, unsigned int ifindex);
/* Whether some hook of this domain is not first in line, and could be. */
bool hooks_can_advance(const struct router *router);
/* Whether another tool has since removed one of them, or got in front of it. */
bool hooks_disturbed(struct router *router);

/* Attaches the program in first place, or replaces ours in one step. Returns NULL, or why not. */
const char *hook_put(struct router *router, const struct interface *interface, bool egress,
		     enum hook_role role, const struct dataplane *dp);
/* Puts back what hook_put() has changed since the survey. */
void hooks_undo(struct router *router);
/* Forgets the interfaces that have no hook any more. */
void hooks_sweep(const struct router *router, const struct dataplane *dp);
/* Starts or ends counting what the device drops, as the programs do or do not see that. */
void hook_count_drops(struct router *router, unsigned int ifindex, bool by_xdp,
		      const struct dataplane *dp);
uint64_t hook_drops(const struct router *router, const struct hook *hook);
/* Takes our XDP program off, if it is there. Where that would be a forbidden reset, an idle one
 * takes its place. */
int hook_end_xdp(const struct interface *interface, bool may_reset);
/* The same, for an interface that stays in the domain. */
int hook_drop_xdp(struct router *router, const struct interface *interface, bool needs_gro,
		  bool may_reset, const struct dataplane *dp);
/* With an interface's last hook, our XDP program ends, and the settings for both go. */
int hook_remove(struct router *router, struct hook *hook);

#endif
