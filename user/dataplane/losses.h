/*
 * Losses that the kernel keeps quiet about. Each is the difference of the counts before and after a
 * step, and both move while they are read. These log their errors.
 */
#ifndef DATAPLANE_LOSSES_H
#define DATAPLANE_LOSSES_H

#include "dataplane/notes.h"

/* At least `least` were lost when the reading ended, and at most `most` when it began. */
struct loss {
	uint64_t least, most;
};

/* The copies that XDP asked for, and that were never made, as for a dead port. */
int copies_lost(const struct dataplane *dp, const struct notes *notes, struct loss *out);
/* After traffic_carry_over(), which copies the two counts at different times. */
int copies_lost_carry_over(const struct dataplane *from, const struct dataplane *to);
/* The packets that a CPU of --cpus had no room for. `before` is from counters_read(), just now. */
int spread_lost(const struct dataplane *dp, const struct counter *before, struct loss *out);

#endif
