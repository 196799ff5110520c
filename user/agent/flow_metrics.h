/*
 * The flows' part of the metrics. Flows come and go, and a loss falls when packets were only late,
 * but a Prometheus counter must never fall. So this remembers what each scrape saw, and adds what
 * has risen since to a bounded number of series. They last as long as the agent.
 */
#ifndef AGENT_FLOW_METRICS_H
#define AGENT_FLOW_METRICS_H

#include <stdio.h>

#include "router/router.h"

struct flow_metrics *flow_metrics_new(void);
/* The router's interfaces have been surveyed. */
void flow_metrics_write(struct flow_metrics *metrics, const struct router *router, FILE *out);
void flow_metrics_free(struct flow_metrics *metrics);

#endif
