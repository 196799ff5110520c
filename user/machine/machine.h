/*
 * A description of the machine: its devices, addresses and routes. It is plain data, so the planner
 * can be given a machine that does not exist. user/router/survey.c describes the real one.
 */
#ifndef MACHINE_MACHINE_H
#define MACHINE_MACHINE_H

#include <net/if.h>

#include "tables/spf.h"
#include "util/address.h"
#include "util/memory.h"

enum xdp_mode { XDP_NONE, XDP_NATIVE, XDP_OTHER };

#define FLAG_LOWER_UP 0x10000
#define PROGRAM_NAME_SIZE 16

struct interface {
	unsigned int index, mtu, flags;
	char name[IFNAMSIZ], kind[16], alias[80]; /* `kind` is empty for a NIC */
	struct mac mac;
	bool ethernet;
	bool raw_ip;	     /* its packets have no link header: a tun, WireGuard or PPP */
	unsigned int lower;  /* a veth's peer, or a VLAN's parent; else the interface itself */
	int lower_namespace; /* -1: this one */
	unsigned int master; /* the bridge, bond or VRF that it is part of, or 0 */
	enum xdp_mode xdp;
	uint32_t xdp_program;
	uint64_t tx_dropped, rx_dropped;
	bool snoops; /* a bridge that sends multicast to its own device only if a router is there */

	/* The rest is found out only for the interfaces that a router may use. */
	char driver[32];
	unsigned int queues; /* for sending; 0 if unknown */
	bool xdp_is_ours;
	bool xdp_is_idle;	 /* ours, and there only to spare the NIC a reset */
	bool takes_xdp;		 /* XDP frames that are sent through it would arrive */
	const char *xdp_refusal; /* why the driver refused our program before, or NULL */
	bool in_other_domain;
	unsigned int other_domain;
};

struct interfaces {
	struct interface *at;
	size_t count, room;
	bool sorted; /* by index */
};

struct address {
	unsigned int index;
	struct prefix prefix;
	bool ours;
};

struct addresses {
	struct address *at;
	size_t count, room;
};

struct route_query {
	struct ip to, from;    /* `from` is unset, or an address of the machine */
	unsigned int vrf;      /* its ifindex, or 0 */
	unsigned int udp_port; /* or 0 */
};

struct route_hop {
	unsigned int index;
	struct ip gateway;
	unsigned int mtu; /* the route's own, or 0 */
};

/* Of the firewall. */
struct chain {
	char table[32], name[32];
	bool input; /* else it sees what is sent */
};

struct chains {
	struct chain *at;
	size_t count, room;
};

/* A group that some program on the machine has joined. */
struct joined_group {
	unsigned int index;
	struct ip group;
};

struct joined_groups {
	struct joined_group *at;
	size_t count, room;
};

struct machine {
	struct interfaces interfaces;
	struct addresses addresses;
	unsigned int cpus;
	bool softirqs_overlap; /* a task can handle a packet in the midst of another's, on one CPU
				*/
	int rp_filter;	       /* net.ipv4.conf.all.rp_filter */
	/* Routes are asked for one by one, as a router may have a million. */
	size_t (*route)(void *context, const struct route_query *query,
			struct route_hop out[MAX_PATHS]);
	void *context;
};

bool interface_running(const struct interface *interface);
bool interface_is_nic(const struct interface *interface);
bool interface_is(const struct interface *interface, const char *kind);
struct interface *interface_named(const struct interfaces *list, const char *name);
struct interface *interface_numbered(const struct interfaces *list, unsigned int index);
/* Adds or replaces it in a sorted list. Pointers to the others do not last. */
void interfaces_put(struct interfaces *list, const struct interface *interface);
void interfaces_remove(struct interfaces *list, unsigned int index);
void interfaces_sort(struct interfaces *list);
/* Either may be NULL. */
bool is_veth_pair(const struct interface *end, const struct interface *peer);
/* The bridge or bond that takes the interface's frames before the IP stack does, or NULL. */
const struct interface *switched_by(const struct machine *machine,
				    const struct interface *interface);
/* The ifindex of its VRF, or 0. */
unsigned int vrf_of(const struct machine *machine, const struct interface *interface);
bool machine_has_address(const struct machine *machine, const struct ip *ip);

struct device_name {
	char s[IFNAMSIZ];
};

/* `format` is one of the names in service.h. */
struct device_name device_name(const char *format, unsigned int domain);
const struct interface *own_device(const struct machine *machine, const char *format,
				   unsigned int domain);
/* Of any domain. */
bool is_own_device(const struct interface *interface);
/* In `network`, unless that is NULL. */
bool has_ipv4_address(const struct machine *machine, unsigned int ifindex,
		      const struct prefix *network);

#endif
