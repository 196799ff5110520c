/* Checks of a model as a whole, after each entry has been read. */
#ifndef TOPOLOGY_VALIDATE_H
#define TOPOLOGY_VALIDATE_H

#include "topology/findings.h"
#include "topology/model.h"

/* Also marks the link ends that are on a LAN. */
void validate_interfaces(struct topology *topology, struct findings *findings);
void validate_domain(struct topology *topology, struct findings *findings);
/* The `core` of the node at that place. */
void validate_core(const struct node *node, const struct place *place, struct findings *findings);

/* Where the file has a node: an entry of "nodes", an entry of "hosts", or a line. */
#define AT_NODE(topology, node) \
	((node)->place ? AT_KEY(NULL, (node)->place) : \
			 AT_ITEM("nodes", (node) - (topology)->nodes.at))

#endif
