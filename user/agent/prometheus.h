/* Counters in the Prometheus text format. */
#ifndef AGENT_PROMETHEUS_H
#define AGENT_PROMETHEUS_H

#include <jansson.h>
#include <stdio.h>

/* `stats` is router_stats()'s, with the agent's own added. */
void prometheus_write(FILE *out, const json_t *stats);
/* The lines before a metric's samples. `name` lacks the "bier_". */
void prometheus_family(FILE *out, const char *name, const char *type, const char *help);
/* What stands between the braces, to be freed. `labels` are names and values in turn, then NULL. */
char *prometheus_labels(const char *const *labels);

#endif
