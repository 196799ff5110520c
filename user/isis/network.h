/* Makes the model from the link-state database, so that its paths and repairs are the usual ones.
 */
#ifndef ISIS_NETWORK_H
#define ISIS_NETWORK_H

#include "isis/isis.h"
#include "topology/learnt.h"

struct isis_learnt {
	struct ip self; /* the BFR-prefix of a node of the file */
	/* By sub-domain: the BFR-id that this router has already advertised, or 0. */
	uint16_t claimed[256];
	struct isis *isis; /* NULL: nothing is known yet */
};

/*
 * The file's nodes and links are connected. Checks them, and unless `learnt` is NULL puts the
 * network in their place. False after an error.
 */
bool take_isis(struct topology *topology, const struct isis_learnt *learnt,
	       struct findings *findings);

#endif
