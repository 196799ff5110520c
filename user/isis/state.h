/*
 * What the agent knows from IS-IS, as it is left in protocols/store.h. The next agent goes on with
 * these adjacencies, so its neighbours see no restart.
 */
#ifndef ISIS_STATE_H
#define ISIS_STATE_H

#include <jansson.h>

#include "isis/network.h"
#include "router/router.h"

/* It must stay where it is in memory. */
struct isis_state {
	struct isis isis;
	struct isis_learnt learnt;
	bool announced; /* this router's BFR-ids have been advertised */
	json_t *report; /* as `show` prints it, but for the routers; NULL if none is saved */
};

void isis_state_save(const struct router *router, const struct isis_state *state,
		     const struct topology *topology);
/* False if there is none. `topology`, if given, gets what the agent made of it all, or NULL. */
bool isis_state_load(const struct router *router, struct isis_state *state,
		     struct topology **topology);
/* Only the report, which is much quicker. NULL if there is none. */
json_t *isis_saved_report(const struct router *router);
void isis_state_clear(struct isis_state *state);

#endif
