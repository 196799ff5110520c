/* The router's counters, as JSON. */
#ifndef ROUTER_STATS_H
#define ROUTER_STATS_H

#include <jansson.h>

#include "dataplane/losses.h"
#include "router/router.h"

struct counter_name {
	enum counter_id id;
	const char *name, *help;
};

extern const struct counter_name drop_names[], event_names[]; /* each ends with a NULL name */

/* By reason: the drops in `counters`, and those that no program sees. */
int router_drops(const struct router *router, const struct notes *notes,
		 const struct counter *counters, struct loss out[MAX_DROP_REASONS]);
/* Of a surveyed router; all zeros if nothing is applied. NULL after an error. */
json_t *router_stats(struct router *router);

#endif
