#include "agent/own_joins.h"

#include <stdlib.h>
#include <string.h>

#include "netlink/groups.h"
#include "router/local.h"

#define REPORT_TIME (500 * MILLISECOND) /* for a new join's own report to arrive, if it can */

struct own_joins {
	const struct context *context;
	struct join_table *table;
	struct timer timer;
	struct source_lister lister;
	struct map unreported, unreported_before; /* struct join, at this look and at the last */
};

/* The edge's ifindex, by which joins are kept; 0 if it is no edge of the default network. */
static unsigned int edge_for(const struct router *router, unsigned int ifindex)
{
	const struct interface *link = local_link(router);
	const struct dataplane *dp = router->live;
	const struct edge *edge = edge_on(&dp->edges, ifindex);

	if (link && ifindex == link->index)
		return dp->config.edge[0].ifindex;
	return edge && edge != dp->edges.at && !edge->network ? ifindex : 0;
}

static struct join join_for(const struct joined_group *joined, const struct ip *source)
{
	struct join join = { .kind = JOIN_LOCAL, .who = joined->index };

	memcpy(join.group, &joined->group, sizeof(join.group));
	memcpy(join.source, source, sizeof(join.source));
	return join;
}

static const struct join_state *held(const struct own_joins *own, struct join join)
{
	return join_find(join_table_joins(own->table), &join);
}

/* Renews a join. A new one is made only at the second look, in case its report is on the way. */
static void keep(struct own_joins *own, struct join join)
{
	bool is_new = !held(own, join);
	struct reporter reporter = { .kind = JOIN_LOCAL,
				     .who = join.who,
				     .flags = JOINED_BY_ROUTER | (is_new ? JOIN_UNREPORTED : 0),
				     .expires = now_ns() + join_lifetime(own->context) };
	struct ip source = ip_from(join.source, sizeof(join.source));
	struct record record = { ip_is_set(&source) ? ALLOW : IS_EXCLUDE,
				 ip_from(join.group, sizeof(join.group)), ip_bytes(&source),
				 ip_is_set(&source) };

	if (is_new && !map_get(&own->unreported_before, &join, sizeof(join)))
		map_put(&own->unreported, &join, sizeof(join), 0, NULL);
	else
		join_table_take(own->table, &record, &reporter);
}

/*
 * The kernel does not say whether a socket takes every source, but the counts mostly do. Two
 * sockets and two sources can be either: then the reports decide, and without them it has to be
 * assumed.
 */
static bool wants_every_source(const struct own_joins *own, const struct joined_group *joined,
			       const struct listeners *listeners)
{
	const struct join_state *every = held(own, join_for(joined, &(struct ip){ 0 }));
	bool local = joined->index == own->context->router->live->config.edge[0].ifindex;

	if (listeners->sockets > listeners->requests || listeners->sockets <= listeners->most)
		return listeners->sockets > listeners->requests;
	EACH(source, listeners->sources) {
		const struct join_state *state = held(own, join_for(joined, source));

		if (!state || (state->flags & JOIN_UNREPORTED))
			return true;
	}
	return every && !every->leaving && (local || (every->flags & JOINED_BY_ROUTER));
}

static void keep_group(struct own_joins *own, const struct joined_group *joined,
		       const struct listeners *listeners)
{
	bool every = wants_every_source(own, joined, listeners);

	if (every)
		keep(own, join_for(joined, &(struct ip){ 0 }));
	EACH(source, listeners->sources)
		if (!every || held(own, join_for(joined, source)))
			keep(own, join_for(joined, source));
}

static void look(void *context)
{
	struct own_joins *own = context;
	const struct dataplane *dp = own->context->router->live;
	struct map groups = { 0 };

	if (!own->context->topology->overlay.igmp)
		return;
	own->unreported_before = own->unreported;
	own->unreported = (struct map){ 0 };
	if (dp)
		listeners_get(&own->lister, &groups);
	EACH_VALUE(struct listeners, listeners, &groups) {
		struct joined_group joined = *(const struct joined_group *)map_key(listeners);

		joined.index = dp ? edge_for(own->context->router, joined.index) : 0;
		if (joined.index && !ip_is_link_local(&joined.group))
			keep_group(own, &joined, listeners);
	}
	listeners_free(&groups);
	timer_in(&own->timer, map_count(&own->unreported) && !map_count(&own->unreported_before) ?
				      REPORT_TIME :
				      query_interval(own->context));
	map_free(&own->unreported_before);
}

/* A program that still listens may not hear the query that follows a leave. */
static void look_soon(void *context)
{
	struct own_joins *own = context;

	timer_by(&own->timer, now_ns() + REPORT_TIME);
}

struct own_joins *own_joins_new(const struct context *context, struct join_table *table)
{
	struct own_joins *own = xcalloc(1, sizeof(*own));

	own->context = context;
	own->table = table;
	timer_init(&own->timer, context->events, look, own);
	join_table_on_leave(table, (struct callback){ look_soon, own });
	return own;
}

void own_joins_updated(struct own_joins *own, bool new_file)
{
	if (new_file && !map_count(&own->unreported))
		timer_by(&own->timer, now_ns());
}

void own_joins_free(struct own_joins *own)
{
	timer_free(&own->timer);
	source_lister_close(&own->lister);
	map_free(&own->unreported);
	free(own);
}
