/* Reading a topology file. Nothing here touches the system. */
#ifndef TOPOLOGY_TOPOLOGY_H
#define TOPOLOGY_TOPOLOGY_H

#include "topology/findings.h"
#include "topology/host_names.h"
#include "topology/model.h"

struct read_options {
	const char *cost_key;	  /* instead of "cost", "weight" or "metric" */
	bool lab;		  /* invent the interfaces and addresses that the file leaves out */
	const void *learnt;	  /* what the file's protocol knows; NULL: only check the file */
	struct host_names *names; /* for "dns:NAME"; NULL: that is an error */
};

/* NULL if there is an ERROR among the findings. */
struct topology *topology_read(const char *bytes, size_t size, const struct read_options *options,
			       struct findings *findings);

#endif
