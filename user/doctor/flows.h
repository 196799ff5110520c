/* What flows lose beyond this machine's drop counters: in the network, and at full sockets. */
#ifndef DOCTOR_FLOWS_H
#define DOCTOR_FLOWS_H

#include "router/router.h"

/* Of a live router. It may watch for half a second. Returns -1 after an error. */
int examine_flows(const struct router *router, struct problems *problems);

#endif
