/* What can be seen from here of a veth's far end, in a container's namespace. */
#ifndef NETLINK_PEERS_H
#define NETLINK_PEERS_H

#include "netlink/netlink.h"

/* All the IPv4 addresses in that namespace. Returns 0 or a negative errno. */
int peer_addresses_get(struct netlink *nl, const struct interface *veth, struct addresses *out);
/* The far end's own setting. That for "all" interfaces cannot be seen. */
bool peer_accepts_local(struct netlink *nl, const struct interface *veth);

#endif
