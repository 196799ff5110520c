/* The BFR-prefixes that the peers have sent, and those kept from sessions that have ended. */
#ifndef BGP_RIB_H
#define BGP_RIB_H

#include "bgp/update.h"
#include "topology/advertise.h"

#define MAX_PEERS 4
#define STALE MAX_PEERS /* in place of a peer's number */

struct rib_route {
	struct advertisement advertisement;
	struct ip peer;
};

struct rib {
	struct map from[MAX_PEERS + 1]; /* struct ip to struct rib_route */
	size_t limit;			/* for each of those */
};

struct rib_routes {
	struct advertisement *at;
	size_t count, room;
};

/* Copies the route. False if there is no room for it. */
bool rib_put(struct rib *rib, unsigned int source, const struct ip *peer,
	     const struct advertisement *route);
/* False if there was nothing to remove. A peer's word also ends a stale route. */
bool rib_remove(struct rib *rib, unsigned int source, const struct ip *prefix);
/* Keeps a peer's routes as stale ones (RFC 4724 section 4.2). */
void rib_make_stale(struct rib *rib, unsigned int source);
void rib_clear(struct rib *rib, unsigned int source);
/*
 * One route for each prefix, in the order of the addresses: the first peer's, or else a stale one.
 * `at` is to be freed, and what it points to lasts until the RIB changes.
 */
struct rib_routes rib_best(const struct rib *rib);

#endif
