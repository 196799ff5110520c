/*
 * The programs at the ends of flows: the UDP sockets of this host and of the containers on its
 * edges. The kernel does not say which socket has joined what, so they are matched as it delivers
 * by default: by port and address, wherever anyone has joined the group.
 */
#ifndef ROUTER_ENDPOINTS_H
#define ROUTER_ENDPOINTS_H

#include "netlink/udp.h"
#include "router/flow_counts.h"
#include "router/router.h"

/* This host, or a container. One with several links to us is here once for each. */
struct netns {
	const char *container; /* its host name, or else its name; NULL for this host */
	unsigned int edge;     /* a container's access link, or 0 for the local device */
	uint32_t network;
	struct map joined; /* groups */
	struct addresses addresses;
};

struct endpoint {
	struct udp_socket socket;
	const struct netns *place;
};

struct endpoints {
	struct arena arena;
	const struct router *router;
	VECTOR(struct netns *) places;
	VECTOR(struct endpoint) all;
};

/* Of a live router, which must outlast them. Finding the containers takes a walk through /proc. */
void endpoints_read(struct endpoints *out, const struct router *router, bool containers);
void endpoints_free(struct endpoints *endpoints);
/* NULL if the interface is no access link. */
const char *edge_name(const struct endpoints *endpoints, unsigned int ifindex);

bool place_has_joined(const struct netns *place, const struct flow_count *flow);
/* If the flow's port is not known, only a socket that is bound to the group is seen to. */
bool endpoint_listens(const struct endpoint *endpoint, const struct flow_count *flow);
/* The first of these that it listens to, or NULL. */
const struct flow_count *endpoint_flow(const struct endpoint *endpoint,
				       const struct flow_count *flows, size_t count);
bool endpoint_sends(const struct endpoints *endpoints, const struct endpoint *endpoint,
		    const struct flow_count *flow);

#endif
