#include "router/joins.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "dataplane/notes.h"
#include "router/entries.h"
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
	cohorts_free(&group->cohorts);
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
	int error = group_write(group, target, changed->source);

	note_host(join_find(joins, changed), target);
	if (!group_is_needed(group))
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
		    !(topology->overlay.igmp && list_has(&flow->receivers, node)))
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
	int error = link_local_flow_write(target);

	joins_index(joins, target->topology, target->node);
	if (joins->renumbered)
		remove_renumbered(joins, target->dp);
	EACH_VALUE(struct group_state, group, &joins->groups) {
		error = error ? error : group_write(group, target, NULL);
		EACH(state, group->joins)
			join_put(target->dp, &state->join, state->flags);
		if (!group_is_needed(group))
			group_free(joins, group);
	}
	if (error == -E2BIG)
		return fail("the flow table is full; raise \"max_joins\"");
	return error ? fail_errno(error, "cannot write the flows") : 0;
}
