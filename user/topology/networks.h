/* Named networks, between which no multicast passes. */
#ifndef TOPOLOGY_NETWORKS_H
#define TOPOLOGY_NETWORKS_H

#include "topology/value.h"

/* With the name after it, an interface's alias puts it in that network. */
#define NETWORK_ALIAS "bier-network:"
#define NETWORK_NAME_RULE "1 to 63 letters, digits, '-', '_' or '.'"

bool is_network_name(const char *name);
/* The same on every router. Two names may have one number, so routers compare the names too. */
uint32_t network_number(const char *name);
/* Why the file's routers cannot keep networks apart, or NULL if they can. */
const char *networks_ruled_out(const struct topology *topology);

/* NULL if it is absent or wrong. */
const char *read_network_name(struct value value);
void validate_networks(const struct topology *topology, struct findings *findings);

#endif
