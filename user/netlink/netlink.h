/* The kernel's network configuration. Calls return 0 or a negative errno, and log nothing. */
#ifndef NETLINK_NETLINK_H
#define NETLINK_NETLINK_H

#include "machine/machine.h"

/* Belongs to the namespace that it was opened in. NULL, with an error logged, on failure. */
struct netlink *netlink_open(void);
void netlink_close(struct netlink *nl);
/* The kernel's own words for the last error, or those of errno. */
const char *netlink_reason(const struct netlink *nl, int error);

int interfaces_get(struct netlink *nl, struct interfaces *out);
/* Also has the kernel act now on a change of carrier, before which it drops all that is sent. */
int interface_get(struct netlink *nl, unsigned int index, struct interface *out);
int interface_get_peer(struct netlink *nl, const struct interface *veth, struct interface *out);

struct veth_end {
	const char *name;
	struct mac mac;	    /* unset: random */
	int namespace_fd;   /* 0: this one */
	unsigned int index; /* 0: any */
	unsigned int mtu;
};

int veth_add(struct netlink *nl, const struct veth_end ends[2], unsigned int queues);
int bridge_add(struct netlink *nl, const char *name, unsigned int mtu);
int interface_delete(struct netlink *nl, unsigned int index);

struct interface_change {
	unsigned int set_flags, clear_flags, mtu, master;
	const char *alias;
};

int interface_change(struct netlink *nl, unsigned int index, struct interface_change change);
/* 1 if XDP can send through the device, 0 if not, and negative before Linux 6.3, which does not
 * say. */
int interface_takes_xdp(struct netlink *nl, unsigned int index);
bool kernel_lists_xdp_features(void);

int addresses_get(struct netlink *nl, struct addresses *out);

enum address_flag {
	ADDRESS_OURS = 1,      /* addresses_get() says so */
	ADDRESS_NO_ROUTE = 2,  /* to its network */
	ADDRESS_NO_SOURCE = 4, /* no packet that leaves the machine gets it */
};

int address_add(struct netlink *nl, unsigned int index, const struct prefix *prefix,
		unsigned int flags);
int address_delete(struct netlink *nl, unsigned int index, const struct prefix *prefix);

/* The live next hops of the kernel's route; 0 if it has none. */
size_t route_get(struct netlink *nl, const struct route_query *query,
		 struct route_hop out[MAX_PATHS]);
/* Whether some `ip rule` picks a table by this source address. */
bool rule_for_source(struct netlink *nl, const struct ip *source);
int route_add(struct netlink *nl, const struct prefix *to, const struct route_hop *hop);

/*
 * Adds or removes the route of all a family's groups to an interface. Any route of the operator's
 * wins over it, and of two such routes the lower `rank`.
 */
int multicast_route_set(struct netlink *nl, bool v6, unsigned int index, unsigned int rank,
			bool present);

/* Leaves `mac` alone unless the neighbour is resolved. `confirmed` is false once it goes stale. */
int neighbor_get(struct netlink *nl, unsigned int index, const struct ip *ip, struct mac *mac,
		 bool *confirmed);
/* Has the kernel resolve or confirm it, as if a packet were sent to it. */
int neighbor_probe(struct netlink *nl, unsigned int index, const struct ip *ip);

struct filter {
	uint32_t handle, program;
	uint16_t priority;
	char name[32]; /* empty if it is not a BPF filter */
};

struct filters {
	struct filter *at;
	size_t count, room;
};

int filters_get(struct netlink *nl, unsigned int index, bool egress, struct filters *out);
int filter_put(struct netlink *nl, unsigned int index, bool egress, const struct filter *filter,
	       int program_fd, bool replace);
int filter_delete(struct netlink *nl, unsigned int index, bool egress, const struct filter *filter);
int clsact_add(struct netlink *nl, unsigned int index);
int clsact_delete(struct netlink *nl, unsigned int index);
/* The root qdisc's, which has its children's too; 0 if they cannot be read. */
uint64_t qdisc_drops(struct netlink *nl, unsigned int index);

/* nftables' base chains that drop what no rule accepts; iptables-nft's are among them. */
int firewall_get(struct chains *out);

enum change {
	CHANGED_LINK = 1,
	CHANGED_ADDRESS = 2,
	CHANGED_ROUTE = 4,
	CHANGED_NEIGHBOR = 8,
	CHANGED_SETTING = 16,
	CHANGES_LOST = 32
};

/* Makes the socket one that only listens; returns its descriptor. */
int netlink_watch(struct netlink *nl);

/* What one message tells. The fields that it lacks are 0. */
struct news {
	enum change kind;
	unsigned int index;
	struct prefix prefix; /* a neighbour, an address, or a route's destination */
	bool removed;
};

/* Empties the socket. Returns the set of `enum change` of the news that `matters`. */
unsigned int netlink_changes(struct netlink *nl,
			     bool (*matters)(void *context, const struct news *news),
			     void *context);

#endif
