/* This network namespace as a BIER router: what is attached, and changing it. */
#ifndef ROUTER_ROUTER_H
#define ROUTER_ROUTER_H

#include "dataplane/image.h"
#include "netlink/netlink.h"
#include "router/joins.h"

enum datapath { DATAPATH_AUTO, DATAPATH_XDP, DATAPATH_TC };
extern const char *const datapath_names[];

/* Our TC filter on an interface. Its name records its role and what `detach` has to undo. */
struct hook {
	unsigned int ifindex, domain;
	bool egress;
	struct filter filter;
};

#define HOOK_CORE 'c'
#define HOOK_EDGE 'e'
#define HOOK_PIPE 'p'
#define HOOK_GUARD 'o'
#define MADE_QDISC 'q'
#define SET_GRO 'g'
#define SET_ALLMULTI 'm'
#define DROPS_BEFORE '@' /* then the interface's count when XDP came onto it */

/* A next hop whose MAC address comes from the kernel. */
struct resolved {
	unsigned int ifindex;
	struct ip ip;
};

struct resolution {
	struct mac mac; /* the last one known */
	bool wanted;
};

struct router {
	struct netlink *nl;
	unsigned int domain;
	struct interfaces interfaces;
	VECTOR(struct hook) hooks; /* of all domains */
	struct dataplane *live;	   /* NULL if nothing is applied */
	bool foreign;		   /* something is, by a version of bier with other maps */
	bool uses_routes;	   /* the last update looked at the kernel's routes */
	struct map neighbors;	   /* struct resolved to struct resolution */
};

struct apply_request {
	const struct topology *topology;
	uint32_t node;
	enum datapath datapath;
	/* The agent's own. It will be back, so it routes around what `apply` refuses. */
	bool agent;
	bool quick;	       /* neither wait for neighbours nor warn */
	bool keep_flows;       /* they are as the last call left them */
	const bool *held_down; /* by link; may be NULL */
	struct joins *joins;   /* NULL: those that the kernel holds */
};

/* These log their errors. */
struct router *router_open(unsigned int domain);
void router_close(struct router *router);
/* Reads the interfaces and hooks, and opens what is attached. */
int router_survey(struct router *router);
/* The caller holds the lock. */
int router_apply(struct router *router, const struct apply_request *request);
/* Returns how many things it removed, or -1. */
int router_detach(struct router *router);

/* Whether XDP frames sent through the interface would arrive. */
bool can_send_xdp(struct netlink *nl, const struct interface *interface);

struct device_name {
	char s[IFNAMSIZ];
};

/* `format` is one of the names in pipe.h. */
struct device_name device_name(const char *format, unsigned int domain);
const struct interface *router_device(const struct router *router, const char *format);

/* Locks for this network namespace. They return a descriptor, or -1. */
int lock_changes(void);
int lock_agent(unsigned int domain);
void unlock_changes(int fd);
void unlock_agent(int fd, unsigned int domain);
/* Whether an agent runs; `*pid` is 0 if it is in another PID namespace. */
bool agent_running(unsigned int domain, int *pid);
/* Before the namespace goes: the files of processes that were killed. */
void locks_remove_stale(unsigned int domain);
#define RUN_DIRECTORY "/run/bier"
#define LAB_ALIAS "bier-lab" /* on the loopback device of a lab's namespaces */
bool inside_lab(void);

#endif
