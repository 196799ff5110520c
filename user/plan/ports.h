/* Which interface has which role, and whether it is fit for it. */
#ifndef PLAN_PORTS_H
#define PLAN_PORTS_H

#include "plan/plan.h"

#define PORT_MISSING "it does not exist"

void plan_ports(struct plan *plan);
/* NULL, or why the interface cannot be used. With `only_ip` it is to carry nothing else, and needs
 * no Ethernet header. `node` is the router's id, for the remedy. */
const char *examine_port(const struct machine *machine, const char *name, bool only_ip,
			 const char *node, struct problems *problems);
/* Whether the router sends or receives, and so has a local device. */
bool wants_local_device(const struct topology *topology, uint32_t node);
/* Whether the planner needs all that can be found out about the interface. */
bool may_be_port(const struct topology *topology, uint32_t node, const struct interface *interface);
/* Why an access link cannot be in this network beside these edges, or NULL if it can. */
const char *network_refusal(const struct topology *topology, const struct edges *edges,
			    const char *name);

/* Whether only a pattern makes it an access link. */
static inline bool port_is_matched(const struct plan *plan, const struct port *port)
{
	return port->role == HOOK_EDGE && access_is_pattern(plan->self->access.at[port->entry]);
}

#endif
