/* The kernel's network configuration. Calls return 0 or a negative errno, and log nothing. */
#ifndef NETLINK_NETLINK_H
#define NETLINK_NETLINK_H

#include <net/if.h>

#include "tables/birt.h"
#include "util/address.h"
#include "util/memory.h"

/* Belongs to the namespace that it was opened in. NULL, with an error logged, on failure. */
struct netlink *netlink_open(void);
void netlink_close(struct netlink *nl);
/* The kernel's own words for the last error, or those of errno. */
const char *netlink_reason(const struct netlink *nl, int error);

enum xdp_mode { XDP_NONE, XDP_NATIVE, XDP_OTHER };

struct interface {
	unsigned int index, mtu, flags;
	char name[IFNAMSIZ], kind[16], alias[32];
	struct mac mac;
	bool ethernet;
	unsigned int lower;  /* a veth's peer, or a VLAN's parent */
	int lower_namespace; /* -1: this one */
	enum xdp_mode xdp;
	uint32_t xdp_program;
	uint64_t tx_dropped, rx_dropped;
};

struct interfaces {
	struct interface *at;
	size_t count, room;
};

bool interface_running(const struct interface *interface);
struct interface *interface_named(const struct interfaces *list, const char *name);
struct interface *interface_numbered(const struct interfaces *list, unsigned int index);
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

struct address {
	unsigned int index;
	struct prefix prefix;
	bool ours; /* as address_add() was told */
};

struct addresses {
	struct address *at;
	size_t count, room;
};

int addresses_get(struct netlink *nl, struct addresses *out);
int address_add(struct netlink *nl, unsigned int index, const struct prefix *prefix, bool ours);
int address_delete(struct netlink *nl, unsigned int index, const struct prefix *prefix);

struct route_hop {
	unsigned int index;
	struct ip gateway;
};

/* The live next hops of the kernel's route to an address; 0 if it has none. */
size_t route_get(struct netlink *nl, const struct ip *to, struct route_hop out[MAX_PATHS]);
int route_add(struct netlink *nl, const struct prefix *to, const struct route_hop *hop);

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

enum change {
	CHANGED_LINK = 1,
	CHANGED_ADDRESS = 2,
	CHANGED_ROUTE = 4,
	CHANGED_NEIGHBOR = 8,
	CHANGES_LOST = 16
};

/* Makes the socket one that only listens; returns its descriptor. */
int netlink_watch(struct netlink *nl);
/* Empties the socket. `wanted` says which neighbours matter. Returns a set of `enum change`. */
unsigned int netlink_changes(struct netlink *nl,
			     bool (*wanted)(void *context, unsigned int index, const struct ip *ip),
			     void *context);

#endif
