/* Whether this host carries multicast as its file says. Other hosts have no part in that. */
#ifndef AGENT_READINESS_H
#define AGENT_READINESS_H

#include <jansson.h>
#include <stdio.h>

#include "router/router.h"

/* Writes a line for each reason why not, and returns whether there is none. `router` is NULL while
 * the agent waits to be listed. */
bool readiness_write(FILE *out, struct router *router, const json_t *troubles);

#endif
