/* The maps of maps/counts.h. A router that an earlier release applied has none, and so no entries.
 */
#ifndef DATAPLANE_COUNTS_H
#define DATAPLANE_COUNTS_H

#include "dataplane/dataplane.h"

/* `map` is one of the three. `take` may change the map. */
void counts_each(const struct dataplane *dp, enum map_id map,
		 void (*take)(void *context, const struct count_key *key, const void *value),
		 void *context);
void counts_remove(const struct dataplane *dp, enum map_id map, const struct count_key *key);
/* Adds an entry for a flow that has not arrived yet. False if there is no room for it. */
bool received_get(const struct dataplane *dp, const struct count_key *key, struct count *out);
void flow_note_put(const struct dataplane *dp, const struct count_key *key,
		   const struct flow_note *note);
/* All zeros if there is none. */
struct flow_note flow_note_get(const struct dataplane *dp, const struct count_key *key);

/* Its file descriptor becomes readable when a flow sends or begins, and stays so until reset. */
struct doorbell *doorbell_open(const struct dataplane *dp);
int doorbell_fd(const struct doorbell *bell);
void doorbell_reset(struct doorbell *bell);
void doorbell_close(struct doorbell *bell);

#endif
