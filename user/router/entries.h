/* Writes what follows from a group's joins and the file's flows: its `flows` and `listeners`. */
#ifndef ROUTER_ENTRIES_H
#define ROUTER_ENTRIES_H

#include "router/joins.h"

/*
 * After a join of `source` came or went, which is unset for the whole group. With NULL, all the
 * entries of a new epoch.
 */
int group_write(struct group_state *group, const struct flow_target *t, const void *source);
int link_local_flow_write(const struct flow_target *t);
void cohorts_free(struct cohorts *cohorts);

/* The router that a join is for, or NONE. */
uint32_t joined_node(const struct flow_target *t, const struct join *join);
bool list_has(const struct node_list *list, uint32_t node);

#endif
