/*
 * The programs at the ends of flows: the UDP sockets of this host and of the containers on its
 * edges. The kernel does not say which socket has joined what, so they are matched as it delivers
 * by default: by port and address, wherever anyone has joined the group.
 */
#ifndef ROUTER_ENDPOINTS_H
#define ROUTER_ENDPOINTS_H

#include "dataplane/notes.h"
#include "netlink/udp.h"
#include "router/flow_counts.h"
#include "router/router.h"

/* A network namespace. */
struct netns {
	const char *container; /* its host name, or else its name; NULL for this host */
	unsigned int edge;     /* a container's access link, or 0 for the local device */
	struct map joined;     /* groups */
	struct addresses addresses;
};

struct endpoint {
	struct udp_socket socket;
	const struct netns *place;
};

struct endpoints {
	struct arena arena;
	struct map edges; /* an access link's ifindex to its name */
	VECTOR(struct netns *) places;
	VECTOR(struct endpoint) all;
};

struct process {
	int pid; /* 0 if it cannot be seen from here */
	char name[16];
};

/* Of a surveyed router. Finding the containers takes a walk through /proc. */
void endpoints_read(struct endpoints *out, const struct router *router, const struct notes *notes,
		    bool containers);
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

/*
 * The first process that has the socket open. `known` starts empty, and keeps what each walk
 * through /proc has found, so there is another only for a new socket.
 */
const struct process *endpoint_process(struct map *known, const struct endpoints *endpoints,
				       const struct endpoint *endpoint);
/* As in "iperf[812]" or "ffplay[99] in web-0". */
const char *endpoint_text(struct arena *arena, const struct endpoint *endpoint,
			  const struct process *process);

#endif
