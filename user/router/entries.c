#include "router/entries.h"

#include <stdlib.h>
#include <string.h>

#include "tables/tree.h"

#define FEW_SOURCES 16 /* up to this many joins, a packet is spared the way by a cohort */

bool list_has(const struct node_list *list, uint32_t node)
{
	EACH(member, *list)
		if (*member == node)
			return true;
	return false;
}

static bool takes_joins(const struct flow_target *t)
{
	const struct overlay *overlay = &t->topology->overlay;

	return overlay->igmp && node_bfr_id(t->topology, t->node, overlay->subdomain) &&
	       (!overlay->ingresses.count || list_has(&overlay->ingresses, t->node));
}

/* A longer range wins; at one length, a flow for the source wins over one for all. 0: no match. */
static unsigned int precedence(const struct flow *flow, const struct flow *match)
{
	if (flow->ingress != match->ingress ||
	    (ip_is_set(&flow->source) && !ip_equal(&flow->source, &match->source)))
		return 0;
	return 2 * (flow_has_range(flow) ? flow->group_length : 128) + ip_is_set(&flow->source);
}

static bool static_applies(const struct group_state *group, const struct flow *flow,
			   const struct flow *match)
{
	unsigned int own = precedence(flow, match);

	EACH(other, group->flows)
		if (!own || precedence(*other, match) > own)
			return false;
	return true;
}

static bool served_statically(const struct group_state *group, const struct flow *match,
			      uint32_t node)
{
	EACH(flow, group->flows)
		if (static_applies(group, *flow, match) && list_has(&(*flow)->receivers, node))
			return true;
	return false;
}

uint32_t joined_node(const struct flow_target *t, const struct join *join)
{
	const struct subdomain *sd = t->topology->overlay.subdomain;

	if (join->kind == JOIN_LOCAL)
		return t->node;
	return join->kind == JOIN_REMOTE && join->who <= sd->max_bfr_id ? sd->node_of[join->who] :
									  NONE;
}

/* For struct flow_entry. A block of several receivers may need the long BSL, if it spans sets. */
static bool has_one_head(const struct flow_target *t, const struct impositions *packets)
{
	const struct topology *topology = t->topology;
	uint32_t own, ids[MAX_BSL], others = 0, spread = 0, first = 0;

	if (!topology->relaying)
		return false;
	own = node_bfr_id(topology, t->node, topology->subdomains.at);
	EACH(packet, *packets) {
		for (size_t i = packet->form.bsl ? packet_ids(packet, ids) : 0; i--;) {
			if (ids[i] == own && topology->nodes.at[t->node].access.count)
				return false;
			if (ids[i] == own)
				continue;
			first = others++ ? first : ids[i];
			spread |= (first - 1) ^ (ids[i] - 1);
		}
	}
	return others && (!topology->fanout || block_fits(others, spread, t->config->short_bsl) ||
			  t->config->long_bsl == t->config->short_bsl ||
			  (others <= topology->fanout && !topology->zone_count));
}

/* What a group's joins for one source ask for, or those for every source. */
struct demand {
	VECTOR(uint32_t) nodes;
	struct audience edges;
	bool here; /* `nodes` has this router */
};

static void add_demand(struct demand *demand, const struct flow_target *t,
		       const struct join_state *state)
{
	const struct join *join = &state->join;
	const struct edge *edge = join->kind == JOIN_LOCAL ? edge_on(t->edges, join->who) : NULL;
	uint32_t node = takes_joins(t) ? joined_node(t, join) : NONE;

	if (node != NONE && !(node == t->node && demand->here))
		*PUSH(demand->nodes) = node;
	demand->here |= node == t->node;
	if (edge && edge != t->edges->at && edge->network == join->network)
		audience_add(&demand->edges, edge - t->edges->at, state->flags & JOINED_BY_ROUTER);
}

/* `own` is for the source of `match`, and `every` is what that inherits from the (*,G) joins. */
static int write_flow(const struct group_state *group, const struct flow_target *t,
		      struct flow match, uint32_t cohort, const struct demand *own,
		      const struct demand *every)
{
	struct impositions packets = { 0 };
	bool exists = own->nodes.count;
	int error = 0;

	EACH(flow, group->flows) {
		if (!static_applies(group, *flow, &match))
			continue;
		exists |= ip_equal(&(*flow)->source, &match.source);
		match.proto = (*flow)->proto;
		match.subdomain = (*flow)->subdomain;
		impose_flow(t->topology, *flow, &packets);
	}
	match.receivers.at = xcalloc(own->nodes.count + every->nodes.count, sizeof(uint32_t));
	for (int inherited = 0; inherited < 2; inherited++)
		EACH(node, (inherited ? every : own)->nodes)
			if (!served_statically(group, &match, *node))
				match.receivers.at[match.receivers.count++] = *node;
	if (match.receivers.count) {
		match.subdomain = t->topology->overlay.subdomain;
		impose_flow(t->topology, &match, &packets);
	}
	/* A flow with no receivers still keeps its source out of the (*,G) flow. */
	exists &= group_is_needed(group);
	if (exists && !packets.count)
		PUSH(packets)->sd = match.subdomain;
	if (exists)
		error = flow_put(t->dp, t->config->flow_epoch, &match, cohort, &packets,
				 has_one_head(t, &packets));
	else
		flow_remove(t->dp, t->config->flow_epoch, &match);
	free(match.receivers.at);
	free(packets.at);
	return error;
}

/* The sources that these routers, its key in `by_nodes`, have joined. */
struct cohort {
	uint32_t number;
	size_t nodes, sources;
};

void cohorts_free(struct cohorts *cohorts)
{
	map_free(&cohorts->by_nodes);
	map_free(&cohorts->by_source);
	cohorts->epoch = 0;
}

static int write_cohort(const struct group_state *group, const struct flow_target *t,
			struct flow match, const struct cohort *cohort, const struct demand *every)
{
	struct demand own = { .nodes = { (uint32_t *)map_key(cohort), cohort->nodes, 0 } };

	return write_flow(group, t, match, cohort->number, &own, every);
}

static void release(struct group_state *group, const struct flow_target *t,
		    const struct flow *match, struct cohort *cohort)
{
	if (!cohort || --cohort->sources)
		return;
	cohort_retire(t->dp, t->config->flow_epoch, match, cohort->number);
	map_remove(&group->cohorts.by_nodes, cohort);
}

static int ascending(const void *a, const void *b)
{
	return (int)*(const uint32_t *)a - (int)*(const uint32_t *)b;
}

/* In place of write_flow(), for a source. */
static int move_to_cohort(struct group_state *group, const struct flow_target *t,
			  const struct flow *match, struct demand *own, const struct demand *every)
{
	static uint32_t last_number;
	struct cohort **place = map_put(&group->cohorts.by_source, &match->source,
					sizeof(match->source), sizeof(void *), NULL),
		      *cohort = NULL;
	int error = 0;

	if (own->nodes.count) {
		qsort(own->nodes.at, own->nodes.count, sizeof(uint32_t), ascending);
		cohort = map_put(&group->cohorts.by_nodes, own->nodes.at,
				 own->nodes.count * sizeof(uint32_t), sizeof(*cohort), NULL);
		if (!cohort->sources++) {
			last_number += last_number == UINT32_MAX ? 2 : 1;
			*cohort = (struct cohort){ last_number, own->nodes.count, 1 };
			error = write_cohort(group, t, *match, cohort, every);
		}
		if (!error && cohort != *place)
			error = flow_refer(t->dp, t->config->flow_epoch, match, cohort->number);
	} else {
		flow_remove(t->dp, t->config->flow_epoch, match);
	}
	release(group, t, match, error ? cohort : *place);
	*place = error ? *place : cohort;
	if (!*place)
		map_remove(&group->cohorts.by_source, place);
	return error;
}

/* The programs add the (*,G) listeners to those of a source. */
static int write_listeners(const struct group_state *group, const struct flow_target *t,
			   const struct flow *match, struct audience edges)
{
	bool exists = edges.words;

	EACH(flow, group->flows) {
		bool exact = ip_equal(&(*flow)->source, &match->source);

		if ((exact || !ip_is_set(&(*flow)->source)) &&
		    list_has(&(*flow)->receivers, t->node)) {
			exists |= exact;
			memset(edges.word, 0xFF, sizeof(edges.word));
			edges.words = EDGE_WORDS;
		}
	}
	edges.words = exists && group_is_needed(group) ? edges.words : 0;
	return listeners_put(t->dp, t->config->flow_epoch, match, &edges);
}

static struct flow match_for(const struct group_state *group, const struct flow_target *t,
			     const void *source)
{
	struct ip address = ip_from(map_key(group), 16);

	return (struct flow){ .proto = ip_is_v4(&address) ? PROTO_IPV4 : PROTO_IPV6,
			      .group = address,
			      .source = ip_from(source, 16),
			      .network = group->network,
			      .ingress = t->node };
}

static int write_source(struct group_state *group, const struct flow_target *t, struct demand *own,
			const struct demand *every)
{
	struct flow match = match_for(group, t, map_key(own));
	int error;

	if (!ip_is_set(&match.source))
		error = write_flow(group, t, match, 0, own, &(struct demand){ 0 });
	else if (group->cohorts.epoch)
		error = move_to_cohort(group, t, &match, own, every);
	else
		error = write_flow(group, t, match, 0, own, every);
	if (error || !t->config->filter_listeners || !(t->dp->params.features & FEATURE_ACCESS))
		return error;
	return write_listeners(group, t, &match, own->edges);
}

/* Returns whether all the group's entries must be written. Once it has cohorts, it keeps them. */
static bool choose_cohorts(struct group_state *group, uint32_t epoch, bool new_epoch)
{
	bool wanted = group->with_source > FEW_SOURCES, had = group->cohorts.epoch;

	/* Another epoch's are from an update that failed. */
	if (!new_epoch && group->cohorts.epoch == epoch)
		return false;
	EACH(flow, group->flows)
		wanted &= !ip_is_set(&(*flow)->source);
	cohorts_free(&group->cohorts);
	group->cohorts.epoch = wanted ? epoch : 0;
	return new_epoch || wanted || had;
}

static struct demand *demand_for(struct map *demands, const void *source)
{
	return map_put(demands, source, sizeof(struct ip), sizeof(struct demand), NULL);
}

int group_write(struct group_state *group, const struct flow_target *t, const void *source)
{
	bool whole_group = source && !ip_is_set(source);
	/* Each source's packets go to the (*,G) receivers too. */
	bool all = choose_cohorts(group, t->config->flow_epoch, !source) ||
		   (whole_group && !group->cohorts.epoch) ||
		   (group->flows.count && group->joins.count <= 1);
	struct map demands = { 0 }; /* by source */
	struct demand every = { 0 };
	int error = 0;

	if (source)
		demand_for(&demands, source);
	for (size_t i = 0; all && i < group->flows.count; i++)
		demand_for(&demands, &group->flows.at[i]->source);
	EACH(state, group->joins) {
		if (state->join.kind == JOIN_STANDBY)
			continue;
		if (!names_source(&state->join))
			add_demand(&every, t, state);
		if (all || !source || !memcmp(state->join.source, source, sizeof(struct ip)))
			add_demand(demand_for(&demands, state->join.source), t, state);
	}
	EACH_VALUE(struct cohort, cohort, &group->cohorts.by_nodes)
		if (whole_group && !error)
			error = write_cohort(group, t, match_for(group, t, source), cohort, &every);
	EACH_VALUE(struct demand, own, &demands) {
		if (!error)
			error = write_source(group, t, own, &every);
		free(own->nodes.at);
	}
	free(every.nodes.at);
	map_free(&demands);
	return error;
}

/* A switch floods these groups, as not every listener joins them (RFC 4541 section 2.1.2). */
int link_local_flow_write(const struct flow_target *t)
{
	const struct subdomain *sd = t->topology->overlay.subdomain;
	struct flow flow = { .proto = LINK_LOCAL_FLOW, .ingress = t->node, .subdomain = sd };
	struct impositions packets = { 0 };
	int error;

	if (!takes_joins(t))
		return 0;
	put32(flow.group.byte + 8, LINK_LOCAL_FLOW);
	flow.receivers.at = xcalloc(sd->max_bfr_id, sizeof(uint32_t));
	for (uint32_t id = 1; id <= sd->max_bfr_id; id++)
		if (sd->node_of[id] != NONE)
			flow.receivers.at[flow.receivers.count++] = sd->node_of[id];
	impose_flow(t->topology, &flow, &packets);
	error = flow_put(t->dp, t->config->flow_epoch, &flow, 0, &packets,
			 has_one_head(t, &packets));
	free(flow.receivers.at);
	free(packets.at);
	return error;
}
