/* Where the egress program keeps others from sending in this router's name; see bpf/tc/guard.h. */
#ifndef PLAN_GUARD_H
#define PLAN_GUARD_H

#include "plan/plan.h"

/* For an interface of a cluster's host that carries no BIER: whether it may lead to the others. */
bool is_side_door(const struct plan *plan, const struct interface *interface);
bool port_is_guarded(const struct plan *plan, const struct port *port);

#endif
