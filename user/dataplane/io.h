/* Reading and writing maps. These log their errors. */
#ifndef DATAPLANE_IO_H
#define DATAPLANE_IO_H

#include "dataplane/dataplane.h"

int array_write(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
		const void *values);
int array_read(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
	       size_t size, void *values);
/* How many values a key of a per-CPU map has. */
size_t possible_cpus(void);
/* Returns the keys of a hash map, to be freed. */
void *hash_keys(const struct dataplane *dp, enum map_id map, size_t key_size, size_t *count);

/* Reads `control`, and the live bank's `config`. */
int dataplane_refresh(struct dataplane *dp);
int control_write(struct dataplane *dp);
/* Returns once every packet that was in the programs has left them. */
int wait_for_packets(const struct dataplane *dp);

#endif
