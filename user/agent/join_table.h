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
	uint32_t who;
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
