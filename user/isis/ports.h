/* The circuits' packet sockets, and what the machine says of their interfaces. */
#ifndef ISIS_PORTS_H
#define ISIS_PORTS_H

#include "agent/context.h"
#include "isis/isis.h"

#define OTHER_DAEMON "another IS-IS daemon runs on it"

/* It must stay where it is in memory. */
struct isis_ports {
	const struct context *context;
	struct isis *isis;
	struct callback heard; /* after each PDU */
	struct map by_name;
};

/* Opens and closes sockets, and tells `isis` of its links and subnets. */
void isis_ports_follow(struct isis_ports *ports);
/* Takes what has arrived, so that a stall of ours ends no adjacency. */
void isis_ports_drain(struct isis_ports *ports);
/* As `send` in struct isis. */
bool isis_ports_send(const struct isis_ports *ports, const struct circuit *circuit,
		     struct bytes pdu);
bool other_daemon_on(const struct isis_ports *ports, const char *interface);
void isis_ports_close(struct isis_ports *ports);

#endif
