/* Makes the model from what BGP and the probes have told. */
#ifndef BGP_LEARNT_H
#define BGP_LEARNT_H

#include "bgp/probe.h"
#include "bgp/rib.h"
#include "topology/learnt.h"

struct learnt {
	struct ip self;
	/* By sub-domain: the BFR-id that this router has already advertised, or 0. */
	uint16_t claimed[256];
	uint16_t spare_id; /* that it has advertised as its default one was taken, or 0 */
	struct rib_routes routes;
	VECTOR(struct adjacent_bfr) adjacent;
};

/* The file's routers have been read. False after an error, which is about this router. */
bool take_learnt(struct topology *topology, const struct learnt *learnt, struct findings *findings);

#endif
