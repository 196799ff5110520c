/* What an agent has been unable to do, for `show` and `doctor` to tell. */
#ifndef ROUTER_TROUBLES_H
#define ROUTER_TROUBLES_H

#include <jansson.h>

#include "router/router.h"

/* The keys of an object of troubles. Each has "reason" and "since", and the first has "file". */
#define REFUSED_FILE "refused_file"
#define FAILED_UPDATE "failed_update"
/* These are there only while they last. */
#define DNS_TROUBLE "dns"
#define METRICS_TROUBLE "metrics"
#define METRICS_REMEDY "free that port, or give another; the agent forwards, and keeps trying"

/* Its reason is the first error since errors_forget(). `file` may be NULL. */
void trouble_note(json_t *troubles, const char *key, const char *file);
void troubles_publish(const struct router *router, const json_t *troubles);
/* Has both keys, with null where all is well. Only a running agent's troubles are current. */
json_t *troubles_read(const struct router *router, bool has_agent);
/* NULL if there is no such trouble. */
const char *trouble_reason(const json_t *troubles, const char *key);

#endif
