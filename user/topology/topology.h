/* Reading a topology file. Nothing here touches the system. */
#ifndef TOPOLOGY_TOPOLOGY_H
#define TOPOLOGY_TOPOLOGY_H

#include "topology/findings.h"
#include "topology/model.h"

struct read_options {
	const char *cost_key; /* instead of "cost", "weight" or "metric" */
	bool lab;	      /* invent the interfaces and addresses that the file leaves out */
};

/* NULL if there is an ERROR among the findings. */
struct topology *topology_read(const char *bytes, size_t size, const struct read_options *options,
			       struct findings *findings);

/* For a flow that names none: sub-domain 0 if it has all the flow's routers, else the first that
 * does. */
const struct subdomain *choose_subdomain(const struct topology *topology, const struct flow *flow);
/* Every BFER of the flow's sub-domain but its ingress. */
struct node_list everyone_else(struct topology *topology, const struct flow *flow);

#endif
