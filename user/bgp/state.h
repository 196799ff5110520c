/* What the agent knows from BGP, as it is left in protocols/store.h. */
#ifndef BGP_STATE_H
#define BGP_STATE_H

#include <jansson.h>

#include "bgp/learnt.h"
#include "router/router.h"

struct bgp_state {
	struct learnt learnt; /* its `routes` are not kept; see rib_best() */
	struct rib rib;
	bool announced; /* this router has been advertised */
	json_t *report; /* "sessions" and "faults", as `show` prints them */
};

/* `topology` has the file's text. */
void bgp_state_save(const struct router *router, const struct bgp_state *state,
		    const struct topology *topology);
/*
 * False if there is none. With `as_stale`, no route belongs to a session any more. `topology`, if
 * given, gets what the agent made of it all, or NULL.
 */
bool bgp_state_load(const struct router *router, bool as_stale, struct bgp_state *state,
		    struct topology **topology);
void bgp_state_free(struct bgp_state *state);

#endif
