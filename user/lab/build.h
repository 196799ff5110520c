/* The state of a lab while `lab up` builds it. */
#ifndef LAB_BUILD_H
#define LAB_BUILD_H

#include "lab/options.h"

struct names {
	const char **at;
	size_t count;
};

struct lab {
	const struct lab_options *options;
	struct topology *topology;
	struct arena arena;
	const char **namespaces;       /* by node */
	struct names *access;	       /* by node: the interfaces that get a host behind them */
	const char *network_namespace; /* for LANs' bridges or a cluster's IP router; or NULL */
	const char *file;	       /* what the agents read */
	unsigned int mtu;
};

/* Only an agent can learn the others. */
static inline bool lab_has_agents(const struct lab *lab)
{
	return lab->options->agents || lab->topology->protocol;
}

#endif
