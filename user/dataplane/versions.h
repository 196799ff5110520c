/*
 * Who the receivers were for each version of an entry in `flows` that this process wrote. A version
 * is remembered until shortly after it is replaced, so that its last packets can be accounted for.
 */
#ifndef DATAPLANE_VERSIONS_H
#define DATAPLANE_VERSIONS_H

#include "tables/impose.h"

struct version {
	uint32_t epoch;
	uint64_t retired; /* when, or 0 */
	unsigned int subdomain;
	size_t count;
	uint16_t ids[]; /* ascending */
};

/* Nothing is remembered unless this was last called with true. */
void versions_keep(bool keep);
void version_note(uint32_t number, uint32_t epoch, const struct impositions *packets);
void version_retire(uint32_t number);
void versions_retire_but(uint32_t epoch);
/* NULL if it is not remembered. */
const struct version *version_find(uint32_t number);
/* Forgets those that were retired before `time`, and returns whether others are waiting for that.
 */
bool versions_forget(uint64_t time);

#endif
