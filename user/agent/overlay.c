/* The multicast flow overlay (draft-ietf-bier-mld): egress routers report their listeners to the
 * ingress routers, over BIER. A change is sent at once and repeated; the whole state, each
 * interval. */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "agent/state.h"
#include "util/log.h"
#include "util/packet.h"

#define CHANGE_REPEATS 3
#define REPEAT_INTERVAL (200 * MILLISECOND)
#define ANSWER_DELAY (20 * MILLISECOND) /* one answer serves all who have just started */
#define COMPLAINT_PAUSE (60 * SECOND)
#define MAX_SOURCE_JOINS 4096 /* in one group, as each has its own entry to keep up */
#define MAX_BURST 1024

struct flow_name {
	struct ip group, source;
};

struct id_vector {
	uint16_t *at;
	size_t count, room;
};

struct overlay_state {
	unsigned int ifindex;
	int fds[2];
	struct extension extension;
	struct id_vector everyone, ingresses;
	struct map changes; /* struct flow_name to repeats left */
	bool changed;	    /* since the last report */
	uint64_t next_repeat, next_refresh, next_expiry, last_complaint;
	uint64_t refused;
};

uint64_t overlay_lifetime(const struct topology *topology)
{
	return topology->overlay.query_interval * SECOND * 5 / 2 + SECOND;
}

static bool has_local_listener(const struct agent *agent, const struct flow_name *name)
{
	const struct group_state *group =
		map_get(&agent->joins.groups, &name->group, sizeof(name->group));

	for (size_t i = 0; group && i < group->joins.count; i++)
		if (group->joins.at[i].join.kind == JOIN_LOCAL &&
		    !memcmp(group->joins.at[i].join.source, &name->source, sizeof(name->source)))
			return true;
	return false;
}

static struct flow_name name_of(const struct join *join)
{
	return (struct flow_name){ ip_from(join->group, 16), ip_from(join->source, 16) };
}

static int write_entries(struct agent *agent, const struct join *join)
{
	struct dataplane *dp = agent->router->live;
	struct flow_name name = name_of(join);

	if (join->kind == JOIN_LOCAL) {
		*(int *)map_put(&agent->overlay->changes, &name, sizeof(name), sizeof(int), NULL) =
			CHANGE_REPEATS;
		agent->overlay->changed = true;
	}
	return flows_update(&agent->joins,
			    &(struct flow_target){ dp, &dp->config, agent->topology, agent->node },
			    join);
}

static void remove_join(struct agent *agent, struct join_state *state)
{
	struct join join = state->join;

	join_drop(&agent->joins, state);
	join_remove(agent->router->live, &join);
	write_entries(agent, &join);
}

void overlay_expire_at(struct agent *agent, struct join_state *state, uint64_t time)
{
	uint64_t *next = &agent->overlay->next_expiry;

	state->expires = time;
	*next = *next ? MIN(*next, time) : time;
}

static bool has_room(const struct agent *agent, const struct join *join)
{
	const struct group_state *group =
		map_get(&agent->joins.groups, join->group, sizeof(join->group));
	size_t with_source = 0;

	for (size_t i = 0;
	     group && group->joins.count >= MAX_SOURCE_JOINS && i < group->joins.count; i++)
		with_source += ip_is_set((const struct ip *)group->joins.at[i].join.source);
	return agent->joins.count < agent->topology->overlay.max_joins &&
	       (with_source < MAX_SOURCE_JOINS || !ip_is_set((const struct ip *)join->source));
}

static void add_join(struct agent *agent, const struct join *join, uint64_t expires)
{
	struct join_state *state = join_find(&agent->joins, join);

	if (state || has_room(agent, join))
		overlay_expire_at(agent, state ? state : join_add(&agent->joins, join), expires);
	else
		agent->overlay->refused++;
	if (state || !join_find(&agent->joins, join))
		return;
	if (join_put(agent->router->live, join) || write_entries(agent, join)) {
		remove_join(agent, join_find(&agent->joins, join));
		agent->overlay->refused++;
	}
}

/* A list of sources to exclude is left to the hosts to enforce, as in RFC 5790. */
void overlay_take_record(struct agent *agent, const struct record *record, struct join join,
			 uint64_t expires, void (*leave)(struct agent *, struct join_state *))
{
	const struct overlay *overlay = &agent->topology->overlay;
	size_t size = ip_size(&record->group);
	struct join_state *state;

	if (ip_is_link_local(&record->group) ||
	    ip_equal(&record->group, &overlay->queries[size > 4]) ||
	    ip_equal(&record->group, &overlay->reports[size > 4]))
		return;
	memcpy(join.group, &record->group, sizeof(join.group));
	if (record->type == IS_EXCLUDE || record->type == TO_EXCLUDE) {
		add_join(agent, &join, expires);
		return;
	}
	for (size_t i = 0; i < record->source_count; i++) {
		struct ip source = ip_from(record->sources + i * size, size);

		memcpy(join.source, &source, sizeof(join.source));
		if (!ip_is_set(&source) || ip_size(&source) != size)
			continue;
		if (record->type != BLOCK)
			add_join(agent, &join, expires);
		else if ((state = join_find(&agent->joins, &join)))
			leave(agent, state);
	}
	memset(join.source, 0, sizeof(join.source));
	state = record->type == TO_INCLUDE ? join_find(&agent->joins, &join) : NULL;
	if (state)
		leave(agent, state);
}

static bool is_ingress(const struct agent *agent)
{
	const struct node_list *listed = &agent->topology->overlay.ingresses;

	EACH(node, *listed)
		if (*node == agent->node)
			return true;
	return !listed->count;
}

static void on_message(struct agent *agent, int fd, void *context)
{
	const struct overlay *overlay = &agent->topology->overlay;
	struct overlay_state *state = context;
	static uint8_t frame[UINT16_MAX];

	for (int burst = 0; burst < MAX_BURST; burst++) {
		ssize_t size = recv(fd, frame, sizeof(frame), 0);
		struct membership_message message;
		struct record record;
		unsigned int from;

		if (size < 0)
			return;
		if (size < ETHER_LEN || !membership_parse(frame + ETHER_LEN, size - ETHER_LEN,
							  overlay->extension_type, &message))
			continue;
		from = message.extension.bfr_id;
		if (!from || from > overlay->subdomain->max_bfr_id ||
		    message.extension.subdomain != overlay->subdomain->id ||
		    !ip_equal(&message.destination,
			      &(message.query ? overlay->queries :
						overlay->reports)[!ip_is_v4(&message.destination)]))
			continue;
		if (message.query)
			state->next_refresh = MIN(state->next_refresh, agent->now + ANSWER_DELAY);
		while (is_ingress(agent) && next_record(&message, &record))
			overlay_take_record(
				agent, &record, (struct join){ .kind = JOIN_REMOTE, .who = from },
				agent->now + overlay_lifetime(agent->topology), remove_join);
	}
}

static void start_message(const struct agent *agent, const struct ip *to,
			  struct membership_writer *writer)
{
	const struct ip *prefix = &agent->overlay->extension.prefix;

	*writer = (struct membership_writer){ .destination = *to,
					      .extension = &agent->overlay->extension,
					      .source = ip_is_set(prefix) && ip_is_v4(prefix) ==
										     ip_is_v4(to) ?
								*prefix :
								dummy_source(to),
					      .limit = agent->router->live->config.mtu };
}

static void send_message(struct agent *agent, const struct membership_writer *writer, size_t size,
			 const struct id_vector *to)
{
	struct bier_request request = { .subdomain = agent->overlay->extension.subdomain,
					.entropy = agent->overlay->extension.bfr_id,
					.proto = ip_is_v4(&writer->destination) ? PROTO_IPV4 :
										  PROTO_IPV6 };

	send_bier(agent, request, to->at, to->count, writer->packet, size);
}

/* One report in the making per family. */
static void reports_start(const struct agent *agent, struct membership_writer writers[2])
{
	for (int i = 0; i < 2; i++)
		start_message(agent, &agent->topology->overlay.reports[i], &writers[i]);
}

static void report_flush(struct agent *agent, struct membership_writer *writer)
{
	if (writer->records)
		send_message(agent, writer, report_finish(writer), &agent->overlay->ingresses);
}

static void add_record(struct agent *agent, struct membership_writer writers[2],
		       enum record_type type, const struct flow_name *name)
{
	struct membership_writer *writer = &writers[!ip_is_v4(&name->group)];

	if (report_add(writer, type, &name->group, &name->source))
		return;
	report_flush(agent, writer);
	report_add(writer, type, &name->group, &name->source);
}

static void report_changes(struct agent *agent, struct membership_writer writers[2], bool repeating)
{
	struct overlay_state *state = agent->overlay;

	EACH_VALUE(int, repeats, &state->changes) {
		const struct flow_name *name = map_key(repeats);
		bool listening;

		if (!repeating && *repeats != CHANGE_REPEATS)
			continue;
		listening = has_local_listener(agent, name);
		add_record(agent, writers,
			   ip_is_set(&name->source) ? (listening ? ALLOW : BLOCK) :
						      (listening ? TO_EXCLUDE : TO_INCLUDE),
			   name);
		if (!--*repeats)
			map_remove(&state->changes, repeats);
	}
	state->changed = false;
	if (repeating || !state->next_repeat)
		state->next_repeat = map_count(&state->changes) ? agent->now + REPEAT_INTERVAL : 0;
}

static void report_state(struct agent *agent, struct membership_writer writers[2])
{
	EACH_VALUE(struct group_state, group, &agent->joins.groups) {
		EACH(state, group->joins) {
			struct flow_name name = name_of(&state->join);

			if (state->join.kind == JOIN_LOCAL)
				add_record(agent, writers,
					   ip_is_set(&name.source) ? IS_INCLUDE : IS_EXCLUDE,
					   &name);
		}
	}
	agent->overlay->next_refresh =
		agent->now + agent->topology->overlay.query_interval * SECOND;
}

/* With `all`, even those that have time left. */
static void expire(struct agent *agent, bool all)
{
	VECTOR(struct join) lapsed = { 0 };

	agent->overlay->next_expiry = 0;
	EACH_VALUE(struct group_state, group, &agent->joins.groups) {
		EACH(state, group->joins) {
			if (state->join.kind == JOIN_STANDBY)
				continue;
			if (all || state->expires <= agent->now)
				*PUSH(lapsed) = state->join;
			else /* not more often than this, however many there are */
				overlay_expire_at(
					agent, state,
					MAX(state->expires, agent->now + 50 * MILLISECOND));
		}
	}
	EACH(join, lapsed)
		remove_join(agent, join_find(&agent->joins, join));
	free(lapsed.at);
}

void overlay_clock(struct agent *agent)
{
	struct overlay_state *state = agent->overlay;
	struct membership_writer writers[2];
	bool repeating;

	if (!state->ifindex || !agent->router->live)
		return;
	if (due(agent, state->next_expiry))
		expire(agent, false);
	reports_start(agent, writers);
	repeating = due(agent, state->next_repeat);
	if (repeating || state->changed)
		report_changes(agent, writers, repeating);
	if (due(agent, state->next_refresh))
		report_state(agent, writers);
	report_flush(agent, &writers[0]);
	report_flush(agent, &writers[1]);
	if (!state->refused)
		return;
	counter_add(agent->router->live, DROP_JOIN_REFUSED, state->refused);
	state->refused = 0;
	if (!state->last_complaint || agent->now > state->last_complaint + COMPLAINT_PAUSE) {
		state->last_complaint = agent->now;
		log_warning("joins are being refused at the limit of %u; raise \"max_joins\"",
			    agent->topology->overlay.max_joins);
	}
}

static void list_routers(struct agent *agent)
{
	const struct overlay *overlay = &agent->topology->overlay;
	bool *listed = xcalloc(agent->topology->nodes.count, sizeof(*listed));
	struct overlay_state *state = agent->overlay;

	state->everyone.count = state->ingresses.count = 0;
	EACH(node, overlay->ingresses)
		listed[*node] = true;
	for (uint32_t id = 1; id <= overlay->subdomain->max_bfr_id; id++) {
		uint32_t node = overlay->subdomain->node_of[id];

		if (node == NONE || node == agent->node)
			continue;
		*PUSH(state->everyone) = id;
		if (listed[node] || !overlay->ingresses.count)
			*PUSH(state->ingresses) = id;
	}
	free(listed);
}

void overlay_updated(struct agent *agent, bool reloaded)
{
	const struct overlay *overlay = &agent->topology->overlay;
	unsigned int own_id =
		overlay->igmp ? node_bfr_id(agent->topology, agent->node, overlay->subdomain) : 0;
	unsigned int ifindex = overlay->igmp ? agent->router->live->shape.local : 0;
	struct overlay_state *state = agent->overlay;
	struct membership_writer writer;

	if (!state) {
		state = agent->overlay = xcalloc(1, sizeof(*state));
		state->fds[0] = state->fds[1] = -1;
	}
	if (!reloaded && ifindex == state->ifindex)
		return;
	if (ifindex != state->ifindex)
		membership_close(state->fds);
	if (ifindex && ifindex != state->ifindex)
		membership_listen(ifindex, state->fds);
	state->ifindex = ifindex;
	expire(agent, !ifindex);
	state->everyone.count = state->ingresses.count = 0;
	state->next_refresh = agent->now;
	if (!own_id)
		return;
	state->extension =
		(struct extension){ overlay->extension_type, overlay->subdomain->id, own_id,
				    agent->topology->nodes.at[agent->node].prefix };
	list_routers(agent);
	if (!is_ingress(agent))
		return;
	start_message(agent, &overlay->queries[0], &writer);
	send_message(agent, &writer,
		     query_write(&writer, &(struct ip){ 0 }, 100, overlay->query_interval),
		     &state->everyone);
}

void overlay_waits(struct agent *agent, struct waits *waits)
{
	for (int i = 0; i < 2 && agent->router->live; i++)
		wait_on(waits, agent->overlay->fds[i], POLLIN, on_message, agent->overlay);
}

void overlay_stop(struct agent *agent)
{
	struct overlay_state *state = agent->overlay;

	if (!state)
		return;
	membership_close(state->fds);
	map_free(&state->changes);
	free(state->everyone.at);
	free(state->ingresses.at);
	free(state);
}
