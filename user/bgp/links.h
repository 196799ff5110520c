/* The links of a router that learns by BGP: only its own, as its probes have found them. */
#ifndef BGP_LINKS_H
#define BGP_LINKS_H

#include "bgp/probe.h"
#include "topology/model.h"

/* The router is the first node. `nodes` has room for one more. */
void add_learnt_links(struct topology *topology, const struct adjacent_bfr *adjacent, size_t count);

#endif
