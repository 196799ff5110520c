/* Reads the kernel's state into the router's description of the machine. These log their errors. */
#ifndef ROUTER_SURVEY_H
#define ROUTER_SURVEY_H

#include "router/router.h"

/* The interfaces and hooks; opens what is attached. */
int router_survey(struct router *router);
/* The interfaces again, with only the driver of what survey_port() found out. */
int survey_interfaces(struct router *router);
/* The same for one interface, which may be new or gone. */
int survey_interface(struct router *router, unsigned int ifindex);
/* What planning needs beyond router_survey(). Without a topology, no interface is looked at
 * closely. */
void survey_machine(struct router *router, const struct topology *topology, uint32_t node);
/* Looks closely at one interface. */
void survey_port(struct router *router, struct interface *interface);
/* Whether XDP frames sent through the interface would arrive. */
bool can_send_xdp(struct netlink *nl, const struct interface *interface);

#define LAB_ALIAS "bier-lab" /* on the loopback device of a lab's namespaces */
bool inside_lab(void);

#endif
