/* How a router's tables connect to the machine: all that the maps need beside the tables. */
#ifndef PLAN_WIRING_H
#define PLAN_WIRING_H

#include "maps.h"
#include "plan/edges.h"
#include "util/address.h"
#include "util/memory.h"

/* An interface as the programs see it. */
struct wired_port {
	uint32_t ifindex;
	struct mac mac;
	enum port_role role;
	uint16_t edge;
};

/* Where a hop leaves this machine. */
struct egress {
	uint32_t ifindex; /* 0: unresolved */
	uint32_t mtu;
	struct mac from, to;
	const char *interface;
	bool xdp;
	bool shared; /* XDP may make other neighbours' copies on the interface too */
};

/* A BFER that packets of the full BIER-MTU do not get to. */
struct path_mtu {
	uint16_t subdomain, bfr_id;
	uint16_t mtu; /* the longest payload that does */
};

struct path_mtus {
	struct path_mtu *at;
	size_t count, room;
};

struct wiring {
	VECTOR(struct wired_port) ports;
	struct edges edges;
	bool takes_more_edges; /* the agent may add them to the live bank */
	struct egress *egress; /* by hop */
	struct config config;  /* without what image_write() adds */
	VECTOR(struct boundary_rule) boundary;
	struct path_mtus path_mtus; /* borrowed */
};

#endif
