/* Which drop counters are a loss now, and which only were. */
#ifndef DOCTOR_DROPS_H
#define DOCTOR_DROPS_H

#include "router/router.h"
#include "util/clock.h"

#define RECENT (10 * SECOND) /* for this long, what was lost is a loss */
#define SECOND_LOOK (500 * MILLISECOND)

/* May watch for half a second, so it takes the lock for changes itself, for each look. */
int examine_drops(struct router *router, struct problems *problems);

#endif
