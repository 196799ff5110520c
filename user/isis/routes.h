/* The unicast routes, along the same shortest paths as BIER's. */
#ifndef ISIS_ROUTES_H
#define ISIS_ROUTES_H

#include "isis/isis.h"

#define MAX_UNICAST_ROUTES 200000

/* Where one of this router's links leads. */
struct gateway {
	unsigned int index;
	struct ip v4, v6;
};

/* Sets the settings' `routes`. `prefixes` is by node, and `gateways` by link. */
void find_routes(struct topology *topology, const struct isis *isis,
		 const struct lsp_prefixes *prefixes, const struct gateway *gateways,
		 struct findings *findings);

#endif
