/* Who listens to what, and the flow entries that follow from it and from the file. */
#ifndef ROUTER_JOINS_H
#define ROUTER_JOINS_H

#include "dataplane/flows.h"

struct join_state {
	struct join join;
	struct ip host; /* in a cluster, whose remote join it is: a new list may renumber it */
	uint64_t expires;
	uint32_t flags; /* kept in the kernel too */
	bool leaving;	/* it lapses unless a listener answers */
};

/* Which of a group's sources share their entries in `flows`, in one epoch. See entries.c. */
struct cohorts {
	uint32_t epoch; /* 0: none do */
	struct map by_nodes, by_source;
};

struct group_state {
	VECTOR(struct join_state) joins;
	/* From the file: those that start or end here, for this group or for a range that has it.
	 */
	VECTOR(const struct flow *) flows;
	struct cohorts cohorts;
	uint32_t network;
	size_t with_source; /* of the joins */
	bool in_file;	    /* some are for just this group, or this is the range itself */
};

struct joins {
	struct map groups;    /* see group_find(); standby records have no group */
	struct map positions; /* struct join to its place among its group's joins */
	struct map tallies;   /* for joins_of() and source_joins_of() */
	size_t count;
	VECTOR(const struct flow *) ranges;
	bool renumbered; /* the kernel's copy may have joins under their old BFR-ids */
};

/* Otherwise it needs no entries: the data plane finds a range by itself. */
static inline bool group_is_needed(const struct group_state *group)
{
	return group->joins.count || group->in_file;
}

static inline bool names_source(const struct join *join)
{
	return ip_is_set((const struct ip *)join->source);
}

/* What entries are written for. */
struct flow_target {
	struct dataplane *dp;
	const struct config *config;
	const struct topology *topology;
	uint32_t node;
	const struct edges *edges;
};

struct group_state *group_find(const struct joins *joins, uint32_t network, const void *address);
/* How many joins the same edge or router has: in all, and with a source in this join's group. */
size_t joins_of(const struct joins *joins, const struct join *join);
size_t source_joins_of(const struct joins *joins, const struct join *join);
struct join_state *join_find(const struct joins *joins, const struct join *join);
struct join_state *join_add(struct joins *joins, const struct join *join);
/* Another join takes its place in the group's vector. */
void join_drop(struct joins *joins, struct join_state *state);
void joins_load(struct joins *joins, const struct dataplane *dp, uint64_t expires);
void joins_free(struct joins *joins);

/* Points the groups at the flows of this topology, and the joins at its BFR-ids. */
void joins_index(struct joins *joins, const struct topology *topology, uint32_t node);
size_t static_flow_entries(const struct topology *topology, uint32_t node);
/* Writes every entry of a new epoch, and brings the kernel's copy of the joins up to date. */
int flows_write_all(struct joins *joins, const struct flow_target *target);
/* After one join came or went: rewrites the entries that it touches, and no others. */
int flows_update(struct joins *joins, const struct flow_target *target, const struct join *changed);

#endif
