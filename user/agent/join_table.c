#include "agent/join_table.h"

#include <stdlib.h>
#include <string.h>

#include "agent/shares.h"
#include "dataplane/counters.h"
#include "topology/networks.h"
#include "util/log.h"

#define COMPLAINT_PAUSE (60 * SECOND)
#define STALL SECOND
#define EXPIRY_PAUSE (50 * MILLISECOND) /* between two searches, however many joins there are */

struct network {
	char name[MAX_NETWORK_NAME + 1];
};

static const struct ip whole_network = {
	{ [10] = 0xFF, 0xFF, WHOLE_NETWORK >> 24, 0, 0, WHOLE_NETWORK & 0xFF }
};

struct join_table {
	const struct context *context;
	struct join_observer observer;
	struct callback left;
	struct joins joins;
	struct map networks; /* those that have an edge here: number to struct network */
	struct timer expiry, tally;
	uint64_t next_expiry, refused, last_complaint;
};

struct joins *join_table_joins(struct join_table *table)
{
	return &table->joins;
}

static int write_entries(struct join_table *table, const struct join *join)
{
	const struct context *context = table->context;
	struct dataplane *dp = context->router->live;

	return dp ? flows_update(&table->joins,
				 &(struct flow_target){ dp, &dp->config, context->topology,
							context->node, &dp->edges },
				 join) :
		    0;
}

void join_table_remove(struct join_table *table, struct join_state *state)
{
	struct join join = state->join;

	join_drop(&table->joins, state);
	if (table->context->router->live)
		join_remove(table->context->router->live, &join);
	write_entries(table, &join);
	table->observer.changed(table->observer.context, &join, false);
}

static void expire_by(struct join_table *table, uint64_t time)
{
	timer_by(&table->expiry, time);
	table->next_expiry = table->expiry.at;
}

void join_table_expire_at(struct join_table *table, struct join_state *state, uint64_t time)
{
	state->expires = time;
	expire_by(table, time);
}

static void count_refused(void *context)
{
	struct join_table *table = context;

	if (table->context->router->live)
		counter_add(table->context->router->live, DROP_JOIN_REFUSED, table->refused);
	table->refused = 0;
}

static void refuse(struct join_table *table, const struct join *join, enum room room)
{
	uint64_t now = now_ns();

	table->refused++;
	timer_by(&table->tally, now);
	if (room == HAS_ROOM ||
	    (table->last_complaint && now < table->last_complaint + COMPLAINT_PAUSE))
		return;
	table->last_complaint = now;
	warn_of_no_room(table->context, join, room);
}

static bool is_membership(const struct join *join)
{
	return ip_equal((const struct ip *)join->group, &whole_network);
}

/* The data plane would drop the packets, so they need not cross the domain first. */
static bool within_boundary(const struct context *context, const struct join *join)
{
	const struct node *self = &context->topology->nodes.at[context->node];
	const struct ip *group = (const struct ip *)join->group,
			*source = (const struct ip *)join->source;
	const struct edge *edge;

	if (join->kind != JOIN_LOCAL || is_membership(join))
		return true;
	edge = edge_on(&context->router->live->edges, join->who);
	return boundary_allows(self->boundary, OUT_OF_DOMAIN, group, source) &&
	       (!edge || boundary_allows(access_boundary(self, edge->boundary), OUT_OF_DOMAIN,
					 group, source));
}

/* A router that is new to a network has ignored all that we told of it. */
static void tell_again(struct join_table *table, uint32_t network)
{
	EACH_VALUE(struct group_state, group, &table->joins.groups)
		for (size_t i = 0; group->network == network && i < group->joins.count; i++)
			if (group->joins.at[i].join.kind == JOIN_LOCAL)
				table->observer.changed(table->observer.context,
							&group->joins.at[i].join, true);
}

/* What a join gets on top of the usual lifetime. */
static uint64_t grace(uint32_t flags)
{
	return flags & JOINED_BY_IGMP_V1 ? IGMP_V1_RESPONSE_MS * MILLISECOND : 0;
}

static void add(struct join_table *table, const struct join *join, const struct reporter *reporter)
{
	struct join_state *state = join_find(&table->joins, join);
	bool allowed = !reporter->invalid && within_boundary(table->context, join), is_new = !state;
	enum room room = allowed && is_new ? room_for(&table->joins, join,
						      table->context->topology->overlay.max_joins) :
					     HAS_ROOM;

	if (!allowed || room != HAS_ROOM) {
		refuse(table, join, room);
		return;
	}
	state = is_new ? join_add(&table->joins, join) : state;
	join_table_expire_at(
		table, state,
		MAX(state->expires, reporter->expires + grace(state->flags | reporter->flags)));
	state->leaving = false;
	if (!is_new && (state->flags | reporter->flags) == state->flags)
		return;
	state->flags |= reporter->flags;
	if (join_put(table->context->router->live, join, state->flags) ||
	    write_entries(table, join)) {
		join_table_remove(table, join_find(&table->joins, join));
		refuse(table, join, TABLE_FULL);
	} else if (is_new) {
		table->observer.changed(table->observer.context, join, true);
		if (join->kind == JOIN_REMOTE && is_membership(join))
			tell_again(table, join->network);
	}
}

void join_table_keep_member(struct join_table *table, const struct edge *edge)
{
	struct join join = { .kind = JOIN_LOCAL, .who = edge->ifindex, .network = edge->network };

	memcpy(join.group, &whole_network, sizeof(join.group));
	/* With that flag, no query from the link shortens its life. */
	if (table->context->router->live)
		add(table, &join,
		    &(struct reporter){ .flags = JOINED_BY_ROUTER,
					.expires = now_ns() + join_lifetime(table->context) });
}

void join_table_on_leave(struct join_table *table, struct callback left)
{
	table->left = left;
}

static void leave(struct join_table *table, struct join_state *state,
		  const struct reporter *reporter)
{
	if (!state || reporter->invalid)
		return;
	reporter->leave(reporter->context, state);
	if (reporter->kind == JOIN_LOCAL && table->left.call)
		table->left.call(table->left.context);
}

static bool lists_source(const struct record *record, const struct join *join)
{
	size_t size = ip_size(&record->group);

	for (size_t i = 0; i < record->source_count; i++)
		if (!memcmp(record->sources + i * size, join->source + sizeof(join->source) - size,
			    size))
			return true;
	return false;
}

/*
 * A host reports nothing of the sources that it leaves while it takes every source, so TO_INCLUDE
 * gives up all that it does not list (RFC 3376 section 6.4.2). A router reports each join by
 * itself.
 */
static void leave_unlisted_sources(struct join_table *table, const struct record *record,
				   const struct reporter *reporter)
{
	struct group_state *group = group_find(&table->joins, reporter->network, &record->group);

	for (size_t i = 0; group && i < group->joins.count; i++) {
		struct join_state *state = &group->joins.at[i];

		if (state->join.kind == JOIN_LOCAL && state->join.who == reporter->who &&
		    ip_is_set((const struct ip *)state->join.source) &&
		    !lists_source(record, &state->join))
			leave(table, state, reporter);
	}
}

/* A list of sources to exclude is left to the hosts to enforce, as in RFC 5790. */
void join_table_take(struct join_table *table, const struct record *record,
		     const struct reporter *reporter)
{
	const struct overlay *overlay = &table->context->topology->overlay;
	struct join join = { .kind = reporter->kind,
			     .who = reporter->who,
			     .network = reporter->network };
	bool membership = reporter->kind == JOIN_REMOTE && reporter->network &&
			  ip_equal(&record->group, &whole_network);
	size_t size = ip_size(&record->group);
	struct join_state *state;

	if (!table->context->router->live || reporter->network == NONE ||
	    (ip_is_link_local(&record->group) && !membership) ||
	    ip_equal(&record->group, &overlay->queries[size > 4]) ||
	    ip_equal(&record->group, &overlay->reports[size > 4]))
		return;
	memcpy(join.group, &record->group, sizeof(join.group));
	if (record->type == IS_EXCLUDE || record->type == TO_EXCLUDE) {
		add(table, &join, reporter);
		return;
	}
	for (size_t i = 0; i < record->source_count; i++) {
		struct ip source = ip_from(record->sources + i * size, size);

		memcpy(join.source, &source, sizeof(join.source));
		if (!ip_is_set(&source) || ip_size(&source) != size)
			continue;
		if (record->type != BLOCK)
			add(table, &join, reporter);
		else
			leave(table, join_find(&table->joins, &join), reporter);
	}
	memset(join.source, 0, sizeof(join.source));
	state = join_find(&table->joins, &join);
	if (record->type == TO_INCLUDE && reporter->kind == JOIN_LOCAL)
		leave_unlisted_sources(table, record, reporter);
	if (record->type == TO_INCLUDE)
		leave(table, state, reporter);
	/* This machine says that it does not take every source, so we have missed its leave. */
	else if (state && record->type == IS_INCLUDE && (reporter->flags & JOINED_BY_ROUTER))
		state->leaving = true;
}

static void expire(void *context)
{
	struct join_table *table = context;
	const struct router *router = table->context->router;
	bool all = !table->context->topology->overlay.igmp ||
		   (router->live && !router->live->params.local);
	uint64_t now = now_ns(), next = UINT64_MAX;
	VECTOR(struct join) lapsed = { 0 };

	/* After a stall of our own, nobody has been asked or heard: give them the time that they
	 * missed. */
	if (!all && table->next_expiry && now > table->next_expiry + STALL) {
		timer_at(&table->expiry,
			 table->next_expiry =
				 now + stretched(table->context, query_interval(table->context)));
		return;
	}
	table->next_expiry = 0;
	EACH_VALUE(struct group_state, group, &table->joins.groups) {
		EACH(state, group->joins) {
			if (state->join.kind == JOIN_STANDBY)
				continue;
			if (!all && state->expires <= now && state->join.kind == JOIN_REMOTE)
				state->expires = table->observer.reprieve(table->observer.context,
									  &state->join);
			if (all || state->expires <= now)
				*PUSH(lapsed) = state->join;
			else
				next = MIN(next, state->expires);
		}
	}
	if (next != UINT64_MAX)
		expire_by(table, MAX(next, now + EXPIRY_PAUSE));
	EACH(join, lapsed)
		join_table_remove(table, join_find(&table->joins, join));
	free(lapsed.at);
}

void join_table_reloaded(struct join_table *table)
{
	expire(table);
}

const char *join_table_network_name(const struct join_table *table, uint32_t network)
{
	const struct network *known = map_get(&table->networks, &network, sizeof(network));

	return known ? known->name : network ? NULL : "";
}

uint32_t join_table_network(const struct join_table *table, const char *name)
{
	const char *known = join_table_network_name(table, network_number(name));

	return known && !strcmp(known, name) ? network_number(name) : NONE;
}

static bool still_here(const struct edges *edges, uint32_t number, const struct network *network)
{
	return !strcmp(edges_network(edges, number) ?: "", network->name);
}

/*
 * Ends the joins that edges and networks have left behind. The default network's outlast an
 * interface other than `gone`, so that nothing is lost while the local device is replaced.
 */
static void end_strays(struct join_table *table, unsigned int gone)
{
	const struct edges *edges = &table->context->router->live->edges;
	VECTOR(struct join) strays = { 0 };
	struct map here = { 0 };

	EACH_VALUE(struct network, network, &table->networks)
		if (still_here(edges, *(const uint32_t *)map_key(network), network))
			map_put(&here, map_key(network), sizeof(uint32_t), 0, NULL);
	EACH_VALUE(struct group_state, group, &table->joins.groups) {
		bool all = group->network && !map_get(&here, &group->network, sizeof(uint32_t));

		EACH(state, group->joins) {
			const struct join *join = &state->join;
			const struct edge *edge =
				join->kind == JOIN_LOCAL ? edge_on(edges, join->who) : NULL;

			if (all || (join->kind == JOIN_LOCAL &&
				    (edge ? edge->network != join->network :
					    join->network || join->who == gone)))
				*PUSH(strays) = *join;
		}
	}
	/* The leaves are reported under the names that the networks had. */
	EACH(join, strays)
		join_table_remove(table, join_find(&table->joins, join));
	EACH_VALUE(struct network, network, &table->networks)
		if (!map_get(&here, map_key(network), sizeof(uint32_t)))
			map_remove(&table->networks, network);
	map_free(&here);
	free(strays.at);
}

static void note_network(struct join_table *table, const struct edge *edge)
{
	if (edge && edge->network)
		memcpy(map_put(&table->networks, &edge->network, sizeof(edge->network),
			       sizeof(struct network), NULL),
		       edge->network_name, sizeof(struct network));
}

static void note_networks(struct join_table *table)
{
	EACH(edge, table->context->router->live->edges)
		note_network(table, edge);
}

void join_table_updated(struct join_table *table)
{
	end_strays(table, 0);
	note_networks(table);
}

void join_table_edge_changed(struct join_table *table, unsigned int ifindex, bool moved)
{
	if (moved)
		end_strays(table, ifindex);
	note_network(table, edge_on(&table->context->router->live->edges, ifindex));
}

bool join_table_standby(const struct join_table *table, unsigned int ifindex)
{
	return join_find(&table->joins, &(struct join){ .kind = JOIN_STANDBY, .who = ifindex });
}

bool join_table_set_standby(struct join_table *table, unsigned int ifindex, bool standby)
{
	struct join record = { .kind = JOIN_STANDBY, .who = ifindex };
	struct join_state *state = join_find(&table->joins, &record);
	const struct dataplane *dp = table->context->router->live;

	if (standby == (state != NULL))
		return false;
	if (standby)
		join_add(&table->joins, &record);
	else
		join_drop(&table->joins, state);
	if (dp && standby)
		join_put(dp, &record, 0);
	else if (dp)
		join_remove(dp, &record);
	return true;
}

struct join_table *join_table_new(const struct context *context, struct join_observer observer)
{
	struct join_table *table = xcalloc(1, sizeof(*table));

	table->context = context;
	table->observer = observer;
	timer_init(&table->expiry, context->events, expire, table);
	timer_init(&table->tally, context->events, count_refused, table);
	if (context->router->live && context->topology->overlay.igmp)
		joins_load(&table->joins, context->router->live,
			   now_ns() + stretched(context, join_lifetime(context)));
	if (context->router->live)
		note_networks(table);
	EACH_VALUE(struct group_state, group, &table->joins.groups)
		EACH(state, group->joins)
			state->expires += grace(state->flags);
	return table;
}

void join_table_free(struct join_table *table)
{
	timer_free(&table->expiry);
	timer_free(&table->tally);
	map_free(&table->networks);
	joins_free(&table->joins);
	free(table);
}
