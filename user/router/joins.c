#include "router/joins.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "dataplane/notes.h"
#include "tables/tree.h"
#include "topology/host_ids.h"
#include "util/log.h"

static void inherit_ranges(const struct joins *joins, struct group_state *group)
{
	const struct ip *address = map_key(group);

	EACH(range, joins->ranges)
		if (!group->network && ip_is_multicast(address) &&
		    prefix_contains(&(struct prefix){ (*range)->group, (*range)->group_length },
				    address))
			*PUSH(group->flows) = *range;
}

/* The default network's keys are just the address. */
struct group_key {
	struct ip address;
	uint32_t network;
};

static size_t key_size(uint32_t network)
{
	return network ? sizeof(struct group_key) : sizeof(struct ip);
}

struct group_state *group_find(const struct joins *joins, uint32_t network, const void *address)
{
	return map_get(&joins->groups, &(struct group_key){ ip_from(address, 16), network },
		       key_size(network));
}

static struct group_state *group_for(struct joins *joins, const struct join *join)
{
	struct group_key key = { ip_from(join->group, 16), join->network };
	bool added;
	struct group_state *group =
		map_put(&joins->groups, &key, key_size(key.network), sizeof(*group), &added);

	group->network = join->network;
	if (added)
		inherit_ranges(joins, group);
	return group;
}

/* Otherwise it needs no entries: the data plane finds a range by itself. */
static bool is_needed(const struct group_state *group)
{
	return group->joins.count || group->in_file;
}

static bool names_source(const struct join *join)
{
	return ip_is_set((const struct ip *)join->source);
}

/* A key of `tallies`. */
static struct join owner_of(const struct join *join, bool in_group)
{
	struct join owner = { .kind = join->kind, .who = join->who };

	if (in_group) {
		memcpy(owner.group, join->group, sizeof(owner.group));
		owner.network = join->network;
	}
	return owner;
}

static size_t tally_of(const struct joins *joins, struct join owner)
{
	const size_t *tally = map_get(&joins->tallies, &owner, sizeof(owner));

	return tally ? *tally : 0;
}

size_t joins_of(const struct joins *joins, const struct join *join)
{
	return tally_of(joins, owner_of(join, false));
}

size_t source_joins_of(const struct joins *joins, const struct join *join)
{
	return tally_of(joins, owner_of(join, true));
}

static void count_join(struct joins *joins, struct group_state *group, const struct join *join,
		       int change)
{
	joins->count += change;
	group->with_source += names_source(join) ? change : 0;
	for (int in_group = 0; in_group <= names_source(join); in_group++) {
		struct join owner = owner_of(join, in_group);
		size_t *tally =
			map_put(&joins->tallies, &owner, sizeof(owner), sizeof(*tally), NULL);

		*tally += change;
		if (!*tally)
			map_remove(&joins->tallies, tally);
	}
}

static size_t *position_of(struct joins *joins, const struct join *join)
{
	return map_put(&joins->positions, join, sizeof(*join), sizeof(size_t), NULL);
}

struct join_state *join_find(const struct joins *joins, const struct join *join)
{
	const size_t *position = map_get(&joins->positions, join, sizeof(*join));

	return position ? &group_find(joins, join->network, join->group)->joins.at[*position] :
			  NULL;
}

struct join_state *join_add(struct joins *joins, const struct join *join)
{
	struct group_state *group = group_for(joins, join);
	struct join_state *state = PUSH(group->joins);

	state->join = *join;
	*position_of(joins, join) = state - group->joins.at;
	count_join(joins, group, join, 1);
	return state;
}

void join_drop(struct joins *joins, struct join_state *state)
{
	struct join join = state->join;
	struct group_state *group = group_for(joins, &join);

	*state = group->joins.at[--group->joins.count];
	*position_of(joins, &state->join) = state - group->joins.at;
	map_remove(&joins->positions, position_of(joins, &join));
	count_join(joins, group, &join, -1);
}

/* The addresses that the live tables have for the BFR-ids, to be freed. */
static struct ip *noted_hosts(const struct dataplane *dp)
{
	struct ip *hosts = xcalloc(MAX_BFR_ID + 1, sizeof(*hosts)), address;
	struct notes notes;
	struct bfer bfer;

	if (!notes_read(dp, &notes))
		for (size_t cursor = 0; notes_next_bfer(&notes, &cursor, &bfer);)
			if (ip_parse(bfer.name, &address))
				hosts[bfer.bfr_id] = address;
	notes_free(&notes);
	return hosts;
}

void joins_load(struct joins *joins, const struct dataplane *dp, uint64_t expires)
{
	size_t count;
	struct join *stored = hash_keys(dp, MAP_JOINS, sizeof(*stored), &count);
	struct ip *hosts = noted_hosts(dp);

	for (size_t i = 0; i < count; i++) {
		struct join_state *state = join_add(joins, &stored[i]);

		*state = (struct join_state){ .join = stored[i],
					      .expires = expires,
					      .flags = join_flags(dp, &stored[i]) };
		if (stored[i].kind == JOIN_REMOTE && stored[i].who <= MAX_BFR_ID)
			state->host = hosts[stored[i].who];
	}
	free(hosts);
	free(stored);
}

static void group_free(struct joins *joins, struct group_state *group)
{
	free(group->joins.at);
	free(group->flows.at);
	map_remove(&joins->groups, group);
}

void joins_free(struct joins *joins)
{
	EACH_VALUE(struct group_state, group, &joins->groups)
		group_free(joins, group);
	map_free(&joins->positions);
	map_free(&joins->tallies);
	free(joins->ranges.at);
	*joins = (struct joins){ 0 };
}

static bool lists(const struct node_list *list, uint32_t node)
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
	       (!overlay->ingresses.count || lists(&overlay->ingresses, t->node));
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
		if (static_applies(group, *flow, match) && lists(&(*flow)->receivers, node))
			return true;
	return false;
}

static uint32_t joined_node(const struct flow_target *t, const struct join *join)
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
		      struct flow match, const struct demand *own, const struct demand *every)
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
	exists &= is_needed(group);
	if (exists && !packets.count)
		PUSH(packets)->sd = match.subdomain;
	if (exists)
		error = flow_put(t->dp, t->config->flow_epoch, &match, &packets,
				 has_one_head(t, &packets));
	else
		flow_remove(t->dp, t->config->flow_epoch, &match);
	free(match.receivers.at);
	free(packets.at);
	return error;
}

static int write_listeners(const struct group_state *group, const struct flow_target *t,
			   const struct flow *match, const struct demand *own,
			   const struct demand *every)
{
	struct audience edges = own->edges;
	bool exists = edges.words;

	edges.words = MAX(edges.words, every->edges.words);
	for (size_t i = 0; i < every->edges.words; i++) {
		edges.word[i].link |= every->edges.word[i].link;
		edges.word[i].router |= every->edges.word[i].router;
	}
	EACH(flow, group->flows) {
		bool exact = ip_equal(&(*flow)->source, &match->source);

		if ((exact || !ip_is_set(&(*flow)->source)) &&
		    lists(&(*flow)->receivers, t->node)) {
			exists |= exact;
			memset(edges.word, 0xFF, sizeof(edges.word));
			edges.words = EDGE_WORDS;
		}
	}
	edges.words = exists && is_needed(group) ? edges.words : 0;
	return listeners_put(t->dp, t->config->flow_epoch, match, &edges);
}

static int write_source(const struct group_state *group, const struct flow_target *t,
			const struct demand *own, const struct demand *every)
{
	struct flow match = { .group = ip_from(map_key(group), 16),
			      .source = ip_from(map_key(own), 16),
			      .network = group->network,
			      .ingress = t->node };
	int error;

	match.proto = ip_is_v4(&match.group) ? PROTO_IPV4 : PROTO_IPV6;
	error = write_flow(group, t, match, own, every);
	if (error || !t->config->filter_listeners || !(t->dp->params.features & FEATURE_ACCESS))
		return error;
	return write_listeners(group, t, &match, own, every);
}

static struct demand *demand_for(struct map *demands, const void *source)
{
	return map_put(demands, source, sizeof(struct ip), sizeof(struct demand), NULL);
}

/* The entries for `source`, which may have no join any more; with `all`, the other sources' too. */
static int write_group(const struct group_state *group, const struct flow_target *t,
		       const void *source, bool all)
{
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
		if (all || !memcmp(state->join.source, source, sizeof(struct ip)))
			add_demand(demand_for(&demands, state->join.source), t, state);
	}
	EACH_VALUE(struct demand, own, &demands) {
		if (!error)
			error = write_source(group, t, own,
					     ip_is_set(map_key(own)) ? &every :
								       &(struct demand){ 0 });
		free(own->nodes.at);
	}
	free(every.nodes.at);
	map_free(&demands);
	return error;
}

static void note_host(struct join_state *state, const struct flow_target *t)
{
	uint32_t node = state && state->join.kind == JOIN_REMOTE && t->topology->cluster ?
				joined_node(t, &state->join) :
				NONE;

	if (node != NONE)
		state->host = t->topology->nodes.at[node].prefix;
}

int flows_update(struct joins *joins, const struct flow_target *target, const struct join *changed)
{
	struct group_state *group = group_for(joins, changed);
	/* Each (S,G) entry holds the (*,G) listeners too. */
	int error = write_group(group, target, changed->source,
				!names_source(changed) ||
					(group->flows.count && group->joins.count <= 1));

	note_host(join_find(joins, changed), target);
	if (!is_needed(group))
		group_free(joins, group);
	return error;
}

size_t static_flow_entries(const struct topology *topology, uint32_t node)
{
	struct impositions packets = { 0 };
	size_t entries = topology->overlay.igmp ? MAX_SI + 1 : 0; /* for the link-local groups */

	EACH(flow, topology->flows) {
		packets.count = 0;
		if (flow->ingress == node)
			impose_flow(topology, flow, &packets);
		entries += MAX(packets.count,
			       flow->ingress == node || topology->overlay.igmp ? 1U : 0U);
	}
	free(packets.at);
	return entries;
}

/* The join of a host that has gone must not pass to the next one with its id; 0 is nobody's. */
static uint32_t new_id(const struct join_state *state, const struct topology *topology)
{
	const struct subdomain *sd = topology->overlay.subdomain;
	uint32_t node = host_at(topology, &state->host), id = state->join.who;

	if (node != NONE && node_bfr_id(topology, node, sd))
		id = node_bfr_id(topology, node, sd);
	else if (id <= sd->max_bfr_id && sd->node_of[id] != NONE)
		id = 0;
	return id;
}

/* All go before any comes back, as two hosts may have swapped their ids. */
static void renumber(struct joins *joins, struct group_state *group,
		     const struct topology *topology)
{
	VECTOR(struct join_state) moved = { 0 };

	for (size_t i = group->joins.count; i--;) {
		struct join_state state = group->joins.at[i];

		state.join.who = ip_is_set(&state.host) ? new_id(&state, topology) : state.join.who;
		if (state.join.who == group->joins.at[i].join.who)
			continue;
		*PUSH(moved) = state;
		join_drop(joins, &group->joins.at[i]);
		joins->renumbered = true;
	}
	EACH(state, moved)
		if (!join_find(joins, &state->join))
			*join_add(joins, &state->join) = *state;
	free(moved.at);
}

void joins_index(struct joins *joins, const struct topology *topology, uint32_t node)
{
	joins->ranges.count = 0;
	EACH_VALUE(struct group_state, group, &joins->groups) {
		group->flows.count = 0;
		group->in_file = false;
		if (topology->cluster && topology->overlay.igmp)
			renumber(joins, group, topology);
	}
	EACH(flow, topology->flows) {
		struct group_state *group;
		__u64 key[2];

		if (flow->ingress != node &&
		    !(topology->overlay.igmp && lists(&flow->receivers, node)))
			continue;
		memcpy(key, &flow->group, sizeof(key));
		if (flow_has_range(flow)) {
			mark_range(key, flow->group_length);
			*PUSH(joins->ranges) = flow;
		}
		group = map_put(&joins->groups, key, sizeof(key), sizeof(*group), NULL);
		group->in_file = true;
		*PUSH(group->flows) = flow;
	}
	EACH_VALUE(struct group_state, group, &joins->groups)
		inherit_ranges(joins, group);
}

/* A switch floods these groups, as not every listener joins them (RFC 4541 section 2.1.2). */
static int write_link_local_flow(const struct flow_target *t)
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
	error = flow_put(t->dp, t->config->flow_epoch, &flow, &packets, has_one_head(t, &packets));
	free(flow.receivers.at);
	free(packets.at);
	return error;
}

static void remove_renumbered(struct joins *joins, const struct dataplane *dp)
{
	size_t count;
	struct join *stored = hash_keys(dp, MAP_JOINS, sizeof(*stored), &count);

	for (size_t i = 0; i < count; i++)
		if (!join_find(joins, &stored[i]))
			join_remove(dp, &stored[i]);
	joins->renumbered = false;
	free(stored);
}

int flows_write_all(struct joins *joins, const struct flow_target *target)
{
	int error = write_link_local_flow(target);

	joins_index(joins, target->topology, target->node);
	if (joins->renumbered)
		remove_renumbered(joins, target->dp);
	EACH_VALUE(struct group_state, group, &joins->groups) {
		error = error ? error : write_group(group, target, NULL, true);
		EACH(state, group->joins)
			join_put(target->dp, &state->join, state->flags);
		if (!is_needed(group))
			group_free(joins, group);
	}
	if (error == -E2BIG)
		return fail("the flow table is full; raise \"max_joins\"");
	return error ? fail_errno(error, "cannot write the flows") : 0;
}
