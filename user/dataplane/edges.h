/* The map `edges`. These log their errors. */
#ifndef DATAPLANE_EDGES_H
#define DATAPLANE_EDGES_H

#include <jansson.h>

#include "dataplane/dataplane.h"

/* Reads the live bank's into dp->edges, once dp->config has been read. */
int edges_read(struct dataplane *dp);
int edges_write(const struct dataplane *dp, uint32_t bank, const struct edges *edges);
/* Changes one access link in the live bank. Not 0 if it takes an update of all the tables. */
int edge_replace(struct dataplane *dp, unsigned int number, const struct edge *edge);
/* Patterns' access links come and go between updates, so they are added to the notes' list here. */
void edges_describe(const struct dataplane *dp, json_t *interfaces);

#define ACCESS_REASON "flows enter and leave through TC"

#endif
