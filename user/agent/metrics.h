/* Serves the counters to Prometheus, and answers health probes, over HTTP. */
#ifndef AGENT_METRICS_H
#define AGENT_METRICS_H

#include <jansson.h>

#include "agent/context.h"

/*
 * `add` puts the agent's own figures into the object that it is given. The context may lack a
 * router. NULL if `address` is wrong; one that is only taken or missing is tried until it can be
 * had.
 */
struct metrics *metrics_new(const struct context *context, const char *address, json_t *troubles,
			    void (*add)(void *context, json_t *stats), void *add_context);
void metrics_free(struct metrics *metrics);

#endif
