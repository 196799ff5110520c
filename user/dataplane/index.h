/* Lays out the hash table that the programs find groups, ports and sources in. */
#ifndef DATAPLANE_INDEX_H
#define DATAPLANE_INDEX_H

#include "dataplane/image.h"

/* The fewest bits with which every key is found within INDEX_PROBES, at least `bits`. */
uint32_t index_bits(const struct tables *tables, const struct wiring *wiring, uint32_t bits);
/*  Also fills in the prefix lengths of `config`. */
int index_write(const struct dataplane *dp, uint32_t bank, const struct tables *tables,
		const struct wiring *wiring, struct config *config);
/* Adds one of dp->edges to the live bank. Not 0 if there is no room near its home. */
int index_add_edge(const struct dataplane *dp, unsigned int number);

#endif
