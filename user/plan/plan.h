/*
 * Fits a topology to a machine: which interface has which role and path, and where each neighbour's
 * copies go. Planning reads a description and touches nothing; user/router/ commits the result.
 */
#ifndef PLAN_PLAN_H
#define PLAN_PLAN_H

#include <string.h>

#include "machine/machine.h"
#include "plan/problems.h"
#include "plan/wiring.h"
#include "tables/tables.h"

enum datapath { DATAPATH_AUTO, DATAPATH_XDP, DATAPATH_TC };
extern const char *const datapath_names[];

struct plan_request {
	const struct topology *topology;
	uint32_t node;
	enum datapath datapath;
	struct cpu_list spread;
	enum local local; /* from the command line */
	unsigned int
		last_nic; /* that was the local device, and stays so while its address is away */
	bool older_hosts; /* some cannot take unfinished packets */
	bool agent;	  /* it will be back, so links that are down are routed around */
	const bool *held_down;			/* by link; may be NULL */
	const bool *silent;			/* by link: its probes go unanswered. May be NULL */
	VECTOR(const char *) silent_interfaces; /* where some neighbour has stopped answering */
	struct path_mtus path_mtus;
};

/* An interface that the file names, or that we guard. */
struct port {
	const char *name;
	enum hook_role role;
	unsigned int ifindex; /* 0: missing, or of no use */
	unsigned int edge;
	size_t entry; /* an access link's, in `access` */
	bool lan, vpp, leads_to_bfr;
	unsigned int hops; /* that leave by it now */
	bool xdp_receive, xdp_send;
	bool needs_gro;	    /* to take its veth peer's XDP frames without an XDP program */
	const char *reason; /* why not XDP, or why it is of no use; else NULL */
};

struct neighbor_address {
	unsigned int ifindex;
	struct ip ip;
};

/* A next hop whose MAC address has to come from the kernel. */
struct unresolved {
	const char *name;
	struct egress *egress;
	struct neighbor_address address;
	bool may_broadcast;
	bool only_probed; /* no copy depends on it, so a failure is no problem */
};

/* A neighbour that the agent probes: over a link, or else through a tunnel. */
struct probed {
	uint32_t node, link;
	const struct egress *egress;
};

struct plan {
	const struct machine *machine;
	const struct plan_request *request;
	const struct topology *topology;
	const struct node *self;
	struct arena arena;
	VECTOR(struct port) ports;
	bool *link_down, *link_silent;
	struct tables *tables;
	struct wiring wiring;
	VECTOR(struct unresolved) unresolved;
	VECTOR(struct probed) probed;
	struct problems problems;
	struct map routes; /* struct route_query to struct route, as far as asked for */
	bool repairing;	   /* some link is down */
	bool uses_routes, uses_patterns, wants_local;
	size_t unserved;  /* interfaces that `access` matches, and that are no edges */
	unsigned int nic; /* the local device, if that is not one of bier's own */
	unsigned int local_mtu;
	unsigned int xdp_cpus; /* for struct control */
};

static inline bool plan_has_local_pair(const struct plan *plan)
{
	return plan->wants_local && !plan->nic;
}

static inline const struct interface *port_interface(const struct plan *plan,
						     const struct port *port)
{
	return interface_numbered(&plan->machine->interfaces, port->ifindex);
}

/* A repair's tunnel does not count, so that a failure changes no interface's path. */
static inline bool port_is_shared(const struct port *port)
{
	return port->lan || (!port->leads_to_bfr && port->hops > 1);
}

static inline struct port *port_named(const struct plan *plan, const char *name)
{
	EACH(port, plan->ports)
		if (!strcmp(port->name, name))
			return port;
	return NULL;
}

#endif
