/* One run of router_apply(): what it has found out, and what it has done. */
#ifndef ROUTER_PLAN_H
#define ROUTER_PLAN_H

#include "router/hooks.h"

/* An interface that the file names, or that we guard. */
struct port {
	const char *name;
	char role;
	unsigned int ifindex; /* 0: missing */
	unsigned int edge;
	bool lan, vpp, leads_to_bfr, has_members;
	bool xdp_receive, xdp_send;
	char reason[192]; /* why not XDP */
	bool hooked_before, xdp_changed;
	uint32_t xdp_before;
};

struct plan {
	struct router *router;
	const struct apply_request *request;
	const struct topology *topology;
	const struct node *self;
	struct arena arena;
	VECTOR(struct port) ports;
	bool *link_down;
	struct tables *tables;
	struct wiring wiring;
	struct notes notes;
	struct joins own_joins, *joins;
	bool uses_routes, wants_local, made_local, made_pipe, made_relay;
	struct dataplane *dp; /* the live one, or a new one */
};

/* These only read the machine's state. */
int plan_ports(struct plan *plan);
int plan_next_hops(struct plan *plan);
/* Once the devices exist and XDP is attached. */
void plan_wiring(struct plan *plan);
void plan_xdp_send(struct plan *plan);
/* Adds what `show`, `stats` and `ping` need to the notes. */
void plan_describe(struct plan *plan);

struct port *port_named(const struct plan *plan, const char *name);
const struct interface *port_interface(const struct plan *plan, const struct port *port);
void port_refuse_xdp(struct port *port, const char *format, ...) PRINTF(2);
size_t kernel_route(void *plan, const struct ip *to, struct next_hop out[MAX_PATHS]);

/* Returns the live data plane if the plan fits it, else a newly loaded one; NULL after an error. */
struct dataplane *plan_dataplane(struct plan *plan);

#endif
