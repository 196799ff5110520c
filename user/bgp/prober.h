/* Finds the BFRs on the "core" interfaces, so that a route's gateway can be told to be one. */
#ifndef BGP_PROBER_H
#define BGP_PROBER_H

#include "agent/context.h"
#include "bgp/learnt.h"

/* It keeps `learnt->adjacent`, starting from what that has, and calls `changed` when it does. */
struct bgp_probes *bgp_probes_new(const struct context *context, struct learnt *learnt,
				  struct callback changed);
/* After each update, as the interfaces may have changed. */
void bgp_probes_updated(struct bgp_probes *probes);
void bgp_probes_free(struct bgp_probes *probes);

#endif
