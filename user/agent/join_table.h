/*
 * The joins that the agent holds: those of listeners on its own links, and those that other routers
 * report. Each is written to the kernel at once, and lapses unless it is heard again.
 */
#ifndef AGENT_JOIN_TABLE_H
#define AGENT_JOIN_TABLE_H

#include "agent/context.h"
#include "proto/membership.h"
#include "router/joins.h"

struct join_observer {
	void (*changed)(void *context, const struct join *join, bool added);
	/* Another router's join has expired: until when it is to be kept all the same, or 0. */
	uint64_t (*reprieve)(void *context, const struct join *join);
	void *context;
};

/* Who has sent a report, and what to do about the joins that it gives up. */
struct reporter {
	enum join_kind kind;
	uint32_t who, network;
	uint32_t flags;
	uint64_t expires;
	void (*leave)(void *context, struct join_state *state);
	void *context;
	bool invalid; /* its joins are only counted, and its leaves are ignored */
};

/* It takes over the joins that an earlier agent left, for one lifetime. */
struct join_table *join_table_new(const struct context *context, struct join_observer observer);
void join_table_free(struct join_table *table);
struct joins *join_table_joins(struct join_table *table);
/* After the file was read: if it has no overlay, all joins end. */
void join_table_reloaded(struct join_table *table);
/* After an update: the joins of a network end with its last edge here, or when an edge leaves it.
 */
void join_table_updated(struct join_table *table);
/* The same for one interface. If it has `moved`, out of its network or away, all its joins end. */
void join_table_edge_changed(struct join_table *table, unsigned int ifindex, bool moved);

/* The name of a network that this router has edges in; "" for the default one, and else NULL. */
const char *join_table_network_name(const struct join_table *table, uint32_t network);
/* The reverse, or NONE. The joins of other networks are of no use here, and are not kept. */
uint32_t join_table_network(const struct join_table *table, const char *name);
/* Makes or renews the join that says that an edge is in its network; see WHOLE_NETWORK. */
void join_table_keep_member(struct join_table *table, const struct edge *edge);

void join_table_take(struct join_table *table, const struct record *record,
		     const struct reporter *reporter);
/* `left` is called whenever a listener on our own links gives up a join. */
void join_table_on_leave(struct join_table *table, struct callback left);
void join_table_remove(struct join_table *table, struct join_state *state);
void join_table_expire_at(struct join_table *table, struct join_state *state, uint64_t time);
/* These are kept with the joins, so that they outlive the agent. Returns whether that is a change.
 */
bool join_table_set_standby(struct join_table *table, unsigned int ifindex, bool standby);
bool join_table_standby(const struct join_table *table, unsigned int ifindex);

#endif
