/* Reading the programs' counters, summed over the CPUs. These log their errors. */
#ifndef DATAPLANE_COUNTERS_H
#define DATAPLANE_COUNTERS_H

#include "dataplane/dataplane.h"

/* A drop's sample is the latest. */
int counters_read(const struct dataplane *dp, struct counter out[MAX_COUNTERS]);
/* Of a reason's latest drop; false if it left none. */
bool drop_addresses_read(const struct dataplane *dp, enum counter_id reason,
			 struct addresses_seen *out);
/* Only for counters that the programs never touch. */
void counter_add(const struct dataplane *dp, enum counter_id id, uint64_t amount);
/* Leaves `xdp_copies` to copies_lost(). */
int traffic_read(const struct dataplane *dp, uint32_t slot, struct traffic *out);
int traffic_carry_over(const struct dataplane *from, const struct dataplane *to);

#endif
