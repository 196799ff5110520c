/* The part of `bier show` that tells of IS-IS. */
#ifndef ISIS_SHOW_H
#define ISIS_SHOW_H

#include <jansson.h>

#include "isis/isis.h"
#include "router/router.h"

/* Each is empty if there is none. */
struct agent_troubles {
	char keys[REASON_SIZE], routes[REASON_SIZE];
};

/* NULL if the learnt topology lacks it. */
const char *system_name(const struct topology *topology, uint64_t system);
/* What only the agent knows, for it to leave with its state. */
json_t *isis_describe(const struct isis *isis, const struct topology *topology,
		      const struct agent_troubles *troubles);

/* As in struct protocol. */
json_t *isis_report(const struct router *router);
json_t *isis_export(const struct router *router);
json_t *isis_adjacencies(const struct router *router);
void isis_print(const json_t *report, size_t limit);

#endif
