/* Texts that user space leaves with the programs. They last until `detach`, and need no disk. */
#ifndef DATAPLANE_KEPT_H
#define DATAPLANE_KEPT_H

#include "dataplane/dataplane.h"

enum kept_slot { KEPT_FILE, KEPT_TROUBLES, KEPT_BGP, KEPT_HOST_NAMES };

/* `dp` may be NULL. A `size` of 0 empties the slot. A change waits for a grace period. */
int kept_put(const struct dataplane *dp, enum kept_slot slot, const void *bytes, size_t size);
/* To be freed, and followed by a zero; NULL if the slot is empty. */
char *kept_get(const struct dataplane *dp, enum kept_slot slot, size_t *size);

#endif
