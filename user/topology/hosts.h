/* Reading a cluster: hosts on an IP network, each given by little more than its address. */
#ifndef TOPOLOGY_HOSTS_H
#define TOPOLOGY_HOSTS_H

#include "topology/host_names.h"
#include "topology/reader.h"

/*
 * Makes one node for each host. `common` has the top level's `access`, and nothing else. False
 * after an error, when the nodes are not fit for use.
 */
bool read_hosts(struct value list, const struct node *common, struct host_names *names);

#endif
