/* The UDP sockets of a network namespace, and the namespaces that this one has links to. */
#ifndef NETLINK_UDP_H
#define NETLINK_UDP_H

#include "netlink/netlink.h"

struct udp_socket {
	struct ip address; /* unset if it takes any */
	uint16_t port;
	bool takes_v4, takes_v6;
	bool full;	/* what waits to be read fills half its buffer or more */
	uint32_t drops; /* since it was opened; nearly always for want of room */
	uint32_t inode;
};

struct udp_sockets {
	struct udp_socket *at;
	size_t count, room;
};

/* Appends those of the caller's namespace. A kernel without the module udp_diag lists none. */
void udp_sockets_get(struct udp_sockets *out);
/* What `lower_namespace` would say of the namespace that `fd` refers to; -1 if it has no number. */
int namespace_number(struct netlink *nl, int fd);

#endif
