/* Speaks IS-IS for the agent, and turns its database into new topologies and unicast routes. */
#ifndef ISIS_AGENT_H
#define ISIS_AGENT_H

#include "protocols/protocols.h"

extern const struct protocol isis_protocol;

#endif
