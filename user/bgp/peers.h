/* Keeps a session with each peer: announces this router, and fills the RIB with the others. */
#ifndef BGP_PEERS_H
#define BGP_PEERS_H

#include <jansson.h>

#include "agent/context.h"
#include "bgp/rib.h"

/* `changed` is called when the RIB or a session may have. */
struct bgp_peers *bgp_peers_new(const struct context *context, struct rib *rib, bool restarting,
				struct callback changed);
/* Starts and ends sessions to match the context's topology, which need not have "bgp". */
void bgp_peers_configure(struct bgp_peers *peers);
/* This UPDATE goes to each peer that has not had it, now and whenever a session comes up. */
void bgp_peers_announce(struct bgp_peers *peers, const struct bgp_writer *update);
/* Whether some peer has sent all its routes. */
bool bgp_peers_heard(const struct bgp_peers *peers);
/* Whether some peer is still sending its first routes. */
bool bgp_peers_loading(const struct bgp_peers *peers);
json_t *bgp_peers_json(const struct bgp_peers *peers);
/* The peers keep this router's route for the restart time. */
void bgp_peers_free(struct bgp_peers *peers);

#endif
