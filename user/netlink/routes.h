/* The unicast routes that a routing protocol of ours keeps in the main table. */
#ifndef NETLINK_ROUTES_H
#define NETLINK_ROUTES_H

#include "machine/machine.h"

#define MAX_ROUTE_HOPS 16

struct netlink;

struct unicast_route {
	struct prefix to;
	struct route_hop *at;
	size_t count;
};

struct unicast_routes {
	struct unicast_route *at;
	size_t count;
};

/*
 * Makes this domain's routes those that are wanted. It goes on after an error, and returns the
 * last; `failed` then has the prefix and the kernel's reason.
 */
int routes_set(struct netlink *nl, unsigned int domain, const struct unicast_routes *wanted,
	       char *failed, size_t size);

#endif
