#include "agent/overlay.h"

#include <stdlib.h>
#include <string.h>

#include "agent/missed.h"
#include "agent/sender.h"
#include "util/packet.h"

#define CHANGE_REPEATS 3
#define REPEAT_INTERVAL (200 * MILLISECOND)
#define ANSWER_DELAY (20 * MILLISECOND) /* one answer serves all who have just started */

/* A query's time for the answer tells what it is for. */
#define GREETING_RESPONSE_MS 100
#define REMINDER_RESPONSE_MS 200

struct flow_name {
	struct ip group, source;
	char network[MAX_NETWORK_NAME + 1];
};

struct id_vector {
	uint16_t *at;
	size_t count, room;
};

struct overlay_agent {
	const struct context *context;
	struct join_table *table;
	struct overlay_owner owner;
	struct missed *missed;
	struct frame_socket socket;
	struct extension extension;
	struct id_vector everyone, ingresses;
	const struct id_vector *readers; /* of the reports that are being written */
	struct map changes;		 /* struct flow_name to repeats left */
	struct map askers;		 /* the BFR-ids that are owed our joins */
	struct timer change, repeat, refresh, answer;
	unsigned int reach, mtu; /* at the last update */
	struct map networks;	 /* by name, while reports are written: struct network_reports */
};

struct network_reports {
	struct extension extension;
	struct membership_writer writers[2];
};

static struct flow_name name_of(const struct overlay_agent *overlay, const struct join *join)
{
	struct flow_name name = { ip_from(join->group, 16), ip_from(join->source, 16), "" };

	/* The joins of a network that has gone are not told of in the default one. */
	snprintf(name.network, sizeof(name.network), "%s",
		 join_table_network_name(overlay->table, join->network) ?: "?");
	return name;
}

static bool has_local_listener(const struct overlay_agent *overlay, const struct flow_name *name)
{
	uint32_t network = join_table_network(overlay->table, name->network);
	const struct group_state *group =
		network == NONE ?
			NULL :
			group_find(join_table_joins(overlay->table), network, &name->group);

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

static void answer_soon(struct overlay_agent *overlay, uint16_t id)
{
	map_put(&overlay->askers, &id, sizeof(id), 0, NULL);
	timer_by(&overlay->answer, now_ns() + ANSWER_DELAY);
}

static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	struct overlay_agent *overlay = context;
	const struct overlay *settings = &overlay->context->topology->overlay;
	struct reporter reporter = { .kind = JOIN_REMOTE,
				     .leave = router_leaves,
				     .context = overlay->table };
	struct membership_message message;
	struct tally_reader tally;
	struct record record;

	if (tally_parse(frame + ETHER_LEN, size - ETHER_LEN, &tally)) {
		/* A mark comes from a relay, and says nothing but its trial's number. */
		unsigned int from =
			tally.header.kind == MARK ?
				0 :
				message_sender(overlay->context, frame, size, tally.header.bfr_id);

		overlay->owner.tally(overlay->owner.context, from, tally);
	}
	if (!settings->igmp || !membership_parse(frame + ETHER_LEN, size - ETHER_LEN,
						 settings->extension_type, &message))
		return;
	reporter.who = message_sender(overlay->context, frame, size, message.extension.bfr_id);
	reporter.expires = now_ns() + stretched(overlay->context, join_lifetime(overlay->context));
	if (!reporter.who || message.extension.subdomain != settings->subdomain->id ||
	    !ip_equal(&message.destination,
		      &(message.query ? settings->queries :
					settings->reports)[!ip_is_v4(&message.destination)]))
		return;
	missed_hear(overlay->missed, reporter.who);
	if (message.query && message.asks.response_ms == REMINDER_RESPONSE_MS) {
		answer_soon(overlay, reporter.who);
	} else if (message.query) {
		timer_by(&overlay->refresh, now_ns() + ANSWER_DELAY);
		overlay->owner.greeted(overlay->owner.context, reporter.who);
	}
	reporter.network = join_table_network(overlay->table, message.extension.network);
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
static void reports_start(struct overlay_agent *overlay, struct membership_writer writers[2],
			  const struct id_vector *readers)
{
	overlay->readers = readers;
	for (int v6 = 0; v6 < 2; v6++)
		start_message(overlay, &overlay->context->topology->overlay.reports[v6],
			      &writers[v6]);
}

static void report_flush(const struct overlay_agent *overlay, struct membership_writer *writer)
{
	if (writer->records)
		send_message(overlay, writer, report_finish(writer), overlay->readers);
}

/* Each named network has reports of its own. */
static struct membership_writer *network_writers(struct overlay_agent *overlay, const char *name)
{
	bool added;
	struct network_reports *reports =
		map_put(&overlay->networks, name, strlen(name), sizeof(*reports), &added);

	if (!added)
		return reports->writers;
	reports->extension = overlay->extension;
	snprintf(reports->extension.network, sizeof(reports->extension.network), "%s", name);
	for (int v6 = 0; v6 < 2; v6++) {
		start_message(overlay, &overlay->context->topology->overlay.reports[v6],
			      &reports->writers[v6]);
		reports->writers[v6].extension = &reports->extension;
	}
	return reports->writers;
}

static void flush_networks(struct overlay_agent *overlay)
{
	EACH_VALUE(struct network_reports, reports, &overlay->networks)
		for (int v6 = 0; v6 < 2; v6++)
			report_flush(overlay, &reports->writers[v6]);
	map_free(&overlay->networks);
}

static void add_record(struct overlay_agent *overlay, struct membership_writer writers[2],
		       enum record_type type, const struct flow_name *name)
{
	struct membership_writer *writer =
		(*name->network ? network_writers(overlay, name->network) : writers) +
		!ip_is_v4(&name->group);

	if (report_add(writer, type, &name->group, &name->source))
		return;
	report_flush(overlay, writer);
	report_add(writer, type, &name->group, &name->source);
}

static void report_changes(struct overlay_agent *overlay, bool repeating)
{
	struct membership_writer writers[2];
	bool last_chance = false;

	reports_start(overlay, writers, &overlay->ingresses);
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
		last_chance |= listening && *repeats == 1;
		if (!--*repeats)
			map_remove(&overlay->changes, repeats);
	}
	flush_networks(overlay);
	report_flush(overlay, &writers[0]);
	report_flush(overlay, &writers[1]);
	if (last_chance)
		overlay->owner.confirm(overlay->owner.context);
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
	struct flow_name name = name_of(overlay, join);

	*(int *)map_put(&overlay->changes, &name, sizeof(name), sizeof(int), NULL) = CHANGE_REPEATS;
	timer_by(&overlay->change, now_ns());
}

/* An answer is sent even if it has no records. */
static void report_state(struct overlay_agent *overlay, const struct id_vector *readers, bool asked)
{
	struct membership_writer writers[2];

	reports_start(overlay, writers, readers);
	EACH_VALUE(struct group_state, group, &join_table_joins(overlay->table)->groups) {
		EACH(state, group->joins) {
			struct flow_name name = name_of(overlay, &state->join);

			if (state->join.kind == JOIN_LOCAL)
				add_record(overlay, writers,
					   ip_is_set(&name.source) ? IS_INCLUDE : IS_EXCLUDE,
					   &name);
		}
	}
	flush_networks(overlay);
	if (writers[0].records || (asked && !writers[1].records))
		send_message(overlay, &writers[0], report_finish(&writers[0]), readers);
	report_flush(overlay, &writers[1]);
}

static void refresh(void *context)
{
	struct overlay_agent *overlay = context;

	report_state(overlay, &overlay->ingresses, false);
	timer_in(&overlay->refresh, stretched(overlay->context, query_interval(overlay->context)));
}

static void answer(void *context)
{
	struct overlay_agent *overlay = context;
	struct id_vector askers = { 0 };

	EACH(id, overlay->ingresses)
		if (map_get(&overlay->askers, id, sizeof(*id)))
			*PUSH(askers) = *id;
	map_free(&overlay->askers);
	if (askers.count)
		report_state(overlay, &askers, true);
	free(askers.at);
}

static void query(const struct overlay_agent *overlay, const struct id_vector *to,
		  unsigned int response_ms)
{
	const struct overlay *settings = &overlay->context->topology->overlay;
	struct membership_writer writer;

	if (!overlay->everyone.count || !is_ingress(overlay->context))
		return;
	start_message(overlay, &settings->queries[0], &writer);
	send_message(overlay, &writer,
		     query_write(&writer, &(struct ip){ 0 }, response_ms, settings->query_interval),
		     to);
}

static void remind(void *overlay, uint16_t id)
{
	query(overlay, &(struct id_vector){ &id, 1, 1 }, REMINDER_RESPONSE_MS);
}

void overlay_catch_up(struct overlay_agent *overlay, uint16_t bfr_id)
{
	remind(overlay, bfr_id);
	answer_soon(overlay, bfr_id);
}

uint64_t overlay_reprieve(struct overlay_agent *overlay, const struct join *join)
{
	return join->who <= MAX_BFR_ID ? missed_reprieve(overlay->missed, join->who) : 0;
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
	unsigned int id = settings->igmp ? own_id(context) : 0;

	overlay->everyone.count = overlay->ingresses.count = 0;
	timer_at(&overlay->refresh, id ? now_ns() : 0);
	if (!id)
		return;
	overlay->extension =
		(struct extension){ settings->extension_type, settings->subdomain->id, id,
				    context->topology->nodes.at[context->node].prefix, "" };
	list_routers(overlay);
	query(overlay, &overlay->everyone, GREETING_RESPONSE_MS);
}

void overlay_updated(struct overlay_agent *overlay, bool new_file)
{
	const struct context *context = overlay->context;
	const struct router *router = context->router;
	unsigned int ifindex = agents_talk(context->topology) ? router->live->params.service_a : 0;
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
				  struct overlay_owner owner)
{
	struct overlay_agent *overlay = xcalloc(1, sizeof(*overlay));

	*overlay = (struct overlay_agent){ .context = context,
					   .table = table,
					   .owner = owner,
					   .missed = missed_new(context, remind, overlay) };
	overlay->socket = (struct frame_socket){ .ethertype = ETHERTYPE_OVERLAY_PUNT,
						 .take = take_frame,
						 .context = overlay };
	timer_init(&overlay->change, context->events, report_new_changes, overlay);
	timer_init(&overlay->repeat, context->events, repeat_changes, overlay);
	timer_init(&overlay->refresh, context->events, refresh, overlay);
	timer_init(&overlay->answer, context->events, answer, overlay);
	return overlay;
}

void overlay_free(struct overlay_agent *overlay)
{
	frame_socket_bind(&overlay->socket, NULL, 0);
	timer_free(&overlay->change);
	timer_free(&overlay->repeat);
	timer_free(&overlay->refresh);
	timer_free(&overlay->answer);
	missed_free(overlay->missed);
	map_free(&overlay->askers);
	map_free(&overlay->changes);
	free(overlay->everyone.at);
	free(overlay->ingresses.at);
	free(overlay);
}
