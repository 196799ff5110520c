#include "agent/overlay.h"

#include <stdlib.h>
#include <string.h>

#include "agent/sender.h"
#include "topology/host_ids.h"
#include "util/packet.h"

#define CHANGE_REPEATS 3
#define REPEAT_INTERVAL (200 * MILLISECOND)
#define ANSWER_DELAY (20 * MILLISECOND) /* one answer serves all who have just started */

struct flow_name {
	struct ip group, source;
};

struct id_vector {
	uint16_t *at;
	size_t count, room;
};

struct overlay_agent {
	const struct context *context;
	struct join_table *table;
	void (*greeted)(void *context, unsigned int bfr_id);
	void *greeted_context;
	struct frame_socket socket;
	struct extension extension;
	struct id_vector everyone, ingresses;
	struct map changes; /* struct flow_name to repeats left */
	struct timer change, repeat, refresh;
	unsigned int reach, mtu; /* at the last update */
};

static struct flow_name name_of(const struct join *join)
{
	return (struct flow_name){ ip_from(join->group, 16), ip_from(join->source, 16) };
}

static bool has_local_listener(const struct overlay_agent *overlay, const struct flow_name *name)
{
	const struct group_state *group = map_get(&join_table_joins(overlay->table)->groups,
						  &name->group, sizeof(name->group));

	for (size_t i = 0; group && i < group->joins.count; i++)
		if (group->joins.at[i].join.kind == JOIN_LOCAL &&
		    !memcmp(group->joins.at[i].join.source, &name->source, sizeof(name->source)))
			return true;
	return false;
}

static bool is_ingress(const struct context *context)
{
	const struct node_list *listed = &context->topology->overlay.ingresses;

	EACH(node, *listed)
		if (*node == context->node)
			return true;
	return !listed->count;
}

static void router_leaves(void *table, struct join_state *state)
{
	join_table_remove(table, state);
}

static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	struct overlay_agent *overlay = context;
	const struct overlay *settings = &overlay->context->topology->overlay;
	struct reporter reporter = { .kind = JOIN_REMOTE,
				     .leave = router_leaves,
				     .context = overlay->table };
	struct membership_message message;
	struct record record;

	if (size < ETHER_LEN + sizeof(struct ip) ||
	    !membership_parse(frame + ETHER_LEN, size - ETHER_LEN, settings->extension_type,
			      &message))
		return;
	reporter.who = message_sender(overlay->context, frame, size, message.extension.bfr_id);
	reporter.expires = now_ns() + stretched(overlay->context, join_lifetime(overlay->context));
	if (!reporter.who || message.extension.subdomain != settings->subdomain->id ||
	    !ip_equal(&message.destination,
		      &(message.query ? settings->queries :
					settings->reports)[!ip_is_v4(&message.destination)]))
		return;
	if (message.query) {
		timer_by(&overlay->refresh, now_ns() + ANSWER_DELAY);
		overlay->greeted(overlay->greeted_context, reporter.who);
	}
	while (is_ingress(overlay->context) && next_record(&message, &record))
		join_table_take(overlay->table, &record, &reporter);
}

static void start_message(const struct overlay_agent *overlay, const struct ip *to,
			  struct membership_writer *writer)
{
	const struct ip *prefix = &overlay->extension.prefix;
	bool usable = ip_is_set(prefix) && ip_is_v4(prefix) == ip_is_v4(to);

	*writer = (struct membership_writer){ .destination = *to,
					      .extension = &overlay->extension,
					      .source = usable ? *prefix : dummy_source(to),
					      .limit = overlay->mtu };
}

static void send_message(const struct overlay_agent *overlay,
			 const struct membership_writer *writer, size_t size,
			 const struct id_vector *to)
{
	struct bier_request request = { .subdomain = overlay->extension.subdomain,
					.entropy = overlay->extension.bfr_id,
					.proto = ip_is_v4(&writer->destination) ? PROTO_IPV4 :
										  PROTO_IPV6 };

	send_bier(overlay->context, request, to->at, to->count, writer->packet, size);
}

/* One report in the making per family. */
static void reports_start(const struct overlay_agent *overlay, struct membership_writer writers[2])
{
	for (int v6 = 0; v6 < 2; v6++)
		start_message(overlay, &overlay->context->topology->overlay.reports[v6],
			      &writers[v6]);
}

static void report_flush(const struct overlay_agent *overlay, struct membership_writer *writer)
{
	if (writer->records)
		send_message(overlay, writer, report_finish(writer), &overlay->ingresses);
}

static void add_record(const struct overlay_agent *overlay, struct membership_writer writers[2],
		       enum record_type type, const struct flow_name *name)
{
	struct membership_writer *writer = &writers[!ip_is_v4(&name->group)];

	if (report_add(writer, type, &name->group, &name->source))
		return;
	report_flush(overlay, writer);
	report_add(writer, type, &name->group, &name->source);
}

static void report_changes(struct overlay_agent *overlay, bool repeating)
{
	struct membership_writer writers[2];

	reports_start(overlay, writers);
	EACH_VALUE(int, repeats, &overlay->changes) {
		const struct flow_name *name = map_key(repeats);
		bool listening;

		if (!repeating && *repeats != CHANGE_REPEATS)
			continue;
		listening = has_local_listener(overlay, name);
		add_record(overlay, writers,
			   ip_is_set(&name->source) ? (listening ? ALLOW : BLOCK) :
						      (listening ? TO_EXCLUDE : TO_INCLUDE),
			   name);
		if (!--*repeats)
			map_remove(&overlay->changes, repeats);
	}
	report_flush(overlay, &writers[0]);
	report_flush(overlay, &writers[1]);
	if (map_count(&overlay->changes))
		timer_by(&overlay->repeat, now_ns() + REPEAT_INTERVAL);
}

static void report_new_changes(void *overlay)
{
	report_changes(overlay, false);
}

static void repeat_changes(void *overlay)
{
	report_changes(overlay, true);
}

void overlay_report_change(struct overlay_agent *overlay, const struct join *join)
{
	struct flow_name name = name_of(join);

	*(int *)map_put(&overlay->changes, &name, sizeof(name), sizeof(int), NULL) = CHANGE_REPEATS;
	timer_by(&overlay->change, now_ns());
}

static void report_state(void *context)
{
	struct overlay_agent *overlay = context;
	struct membership_writer writers[2];

	reports_start(overlay, writers);
	EACH_VALUE(struct group_state, group, &join_table_joins(overlay->table)->groups) {
		EACH(state, group->joins) {
			struct flow_name name = name_of(&state->join);

			if (state->join.kind == JOIN_LOCAL)
				add_record(overlay, writers,
					   ip_is_set(&name.source) ? IS_INCLUDE : IS_EXCLUDE,
					   &name);
		}
	}
	report_flush(overlay, &writers[0]);
	report_flush(overlay, &writers[1]);
	timer_in(&overlay->refresh, stretched(overlay->context, query_interval(overlay->context)));
}

static void list_routers(struct overlay_agent *overlay)
{
	const struct topology *topology = overlay->context->topology;
	const struct overlay *settings = &topology->overlay;
	bool *listed = xcalloc(topology->nodes.count, sizeof(*listed));

	EACH(node, settings->ingresses)
		listed[*node] = true;
	for (uint32_t id = 1; id <= settings->subdomain->max_bfr_id; id++) {
		uint32_t node = settings->subdomain->node_of[id];

		if (node == NONE || node == overlay->context->node)
			continue;
		*PUSH(overlay->everyone) = id;
		if (listed[node] || !settings->ingresses.count)
			*PUSH(overlay->ingresses) = id;
	}
	free(listed);
}

/* Sends our joins to the others, and asks for theirs. */
static void greet(struct overlay_agent *overlay)
{
	const struct context *context = overlay->context;
	const struct overlay *settings = &context->topology->overlay;
	unsigned int own_id =
		settings->igmp ? own_bfr_id(context->topology, context->node, settings->subdomain) :
				 0;
	struct membership_writer writer;

	overlay->everyone.count = overlay->ingresses.count = 0;
	timer_at(&overlay->refresh, own_id ? now_ns() : 0);
	if (!own_id)
		return;
	overlay->extension =
		(struct extension){ settings->extension_type, settings->subdomain->id, own_id,
				    context->topology->nodes.at[context->node].prefix };
	list_routers(overlay);
	if (!is_ingress(context))
		return;
	start_message(overlay, &settings->queries[0], &writer);
	send_message(overlay, &writer,
		     query_write(&writer, &(struct ip){ 0 }, 100, settings->query_interval),
		     &overlay->everyone);
}

void overlay_updated(struct overlay_agent *overlay, bool new_file)
{
	const struct context *context = overlay->context;
	const struct router *router = context->router;
	unsigned int ifindex = context->topology->overlay.igmp ? router->live->params.service_a : 0;
	/* A router that was cut off has lost the joins, and must have them before it forwards for a
	 * LAN. */
	bool reconnected =
		router->reach > overlay->reach &&
		(!overlay->reach || context->topology->nodes.at[context->node].access.count);
	bool changed = new_file || reconnected || ifindex != overlay->socket.ifindex ||
		       router->live->config.mtu != overlay->mtu;

	overlay->reach = router->reach;
	overlay->mtu = router->live->config.mtu;
	frame_socket_bind(&overlay->socket, context->events, ifindex);
	if (changed)
		greet(overlay);
}

struct overlay_agent *overlay_new(const struct context *context, struct join_table *table,
				  void (*greeted)(void *context, unsigned int bfr_id),
				  void *greeted_context)
{
	struct overlay_agent *overlay = xcalloc(1, sizeof(*overlay));

	*overlay = (struct overlay_agent){ .context = context,
					   .table = table,
					   .greeted = greeted,
					   .greeted_context = greeted_context };
	overlay->socket = (struct frame_socket){ .ethertype = ETHERTYPE_OVERLAY_PUNT,
						 .take = take_frame,
						 .context = overlay };
	timer_init(&overlay->change, context->events, report_new_changes, overlay);
	timer_init(&overlay->repeat, context->events, repeat_changes, overlay);
	timer_init(&overlay->refresh, context->events, report_state, overlay);
	return overlay;
}

void overlay_free(struct overlay_agent *overlay)
{
	frame_socket_bind(&overlay->socket, NULL, 0);
	timer_free(&overlay->change);
	timer_free(&overlay->repeat);
	timer_free(&overlay->refresh);
	map_free(&overlay->changes);
	free(overlay->everyone.at);
	free(overlay->ingresses.at);
	free(overlay);
}
