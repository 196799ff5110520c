/* This network namespace as a BIER router: the machine, and what is attached to it. */
#ifndef ROUTER_ROUTER_H
#define ROUTER_ROUTER_H

#include "dataplane/dataplane.h"
#include "netlink/netlink.h"
#include "plan/problems.h"

/* One of our TC programs on an interface. */
struct hook {
	unsigned int ifindex, domain;
	bool egress;
	uint32_t program;
	bool tcx; /* else it is `filter` */
	struct filter filter;
	struct hook_state state;
	char behind[32]; /* someone else's program that runs before it, or "" */
	bool superseded; /* another of ours runs before it, so it is to be removed */
	bool stray;	 /* its device brought it along from another namespace */

	/* What has been done to it since the survey, for undoing. */
	bool added;
	uint32_t replaced;
};

/* A next hop's MAC address, as last known. */
struct resolution {
	struct mac mac;
	bool wanted;
};

struct xdp_refusal {
	unsigned int mtu; /* another is worth another try */
	char reason[128];
};

struct used_port {
	char name[IFNAMSIZ];
	bool core;
};

/* See health.h. */
struct health {
	struct map peers;     /* struct peer_name to struct peer */
	struct map by_number; /* to struct peer * */
	bool loaded;
};

struct router {
	struct netlink *nl;
	unsigned int domain;
	uint64_t namespace; /* its cookie */
	struct machine machine;
	VECTOR(struct hook) hooks; /* of all domains */
	struct dataplane *live;	   /* NULL if nothing is applied */
	bool foreign;		   /* something is, by a later version of bier */

	/* From the last update. */
	VECTOR(struct used_port) ports; /* also those that are missing, but none of a pattern */
	size_t unserved;		/* see struct plan */
	bool uses_routes;
	bool follows_all_links; /* any interface may come to matter */
	unsigned int routed_to; /* the interface that a cluster's multicast routes lead to */
	unsigned int reach;	/* see plan_reach() */
	struct problems problems;

	struct health health;
	struct map neighbors;	 /* struct neighbor_address to struct resolution */
	struct map xdp_refusals; /* by ifindex */
	struct map programs;	 /* id to struct program_identity */
};

/* NULL after an error. */
struct router *router_open(unsigned int domain);
void router_close(struct router *router);

/* `format` is one of the names in service.h. */
static inline const struct interface *router_device(const struct router *router, const char *format)
{
	return own_device(&router->machine, format, router->domain);
}

static inline const struct interface *router_interface(const struct router *router,
						       unsigned int ifindex)
{
	return interface_numbered(&router->machine.interfaces, ifindex);
}

#endif
