/* Turns what BGP tells into new topologies for the agent. */
#ifndef BGP_AGENT_H
#define BGP_AGENT_H

#include "protocols/protocols.h"

extern const struct protocol bgp_protocol;

#endif
