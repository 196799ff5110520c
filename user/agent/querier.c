#include "agent/querier.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <stdlib.h>
#include <string.h>

#include "router/local.h"
#include "util/log.h"
#include "util/packet.h"

#define DEFAULT_QUERY_INTERVAL 125 /* seconds (RFC 3376 section 8.2) */
#define FIRST_RESPONSE_MS 100
#define USUAL_RESPONSE_MS 2000
#define LEAVE_RESPONSE_MS 400
#define LEAVE_INTERVAL (600 * MILLISECOND)
#define LEAVE_TIME (1500 * MILLISECOND) /* two queries and their answers */
#define ANSWER_PAUSE (100 * MILLISECOND)
#define SLACK (500 * MILLISECOND) /* on another querier's timers */

/* RFC 4286 section 3.1. */
#define ADVERTISEMENT_SECONDS 20
#define FIRST_ADVERTISEMENTS 3
#define FIRST_ADVERTISEMENT_INTERVAL SECOND

/* IGMP or MLD on one link. Each has its own election (RFC 3376 section 6.6.2, RFC 3810
 * section 7.6.2). */
struct family {
	struct link_state *link;
	bool v6;
	bool warned;	      /* of an older querier */
	unsigned int queries; /* since we began to ask */
	uint64_t last_query;
	struct timer query;
	struct timer other_querier; /* runs while there is one */
	uint64_t other_lifetime;    /* of a join, by its timers */
};

struct link_state {
	struct querier *querier;
	struct edge edge;
	struct family families[2];
	struct timer advertisement;
	unsigned int advertisements;
	uint64_t last_advertisement;
};

struct group_query {
	unsigned int ifindex;
	struct ip group;
};

struct querier {
	const struct context *context;
	struct join_table *table;
	struct forwarder *forwarder;
	struct frame_socket socket;
	struct map links;	  /* ifindex to struct link_state */
	struct map group_queries; /* to the time of their repeat, in that order */
	struct timer repeat;
};

/* One report, while it is taken in. */
struct report {
	struct family *family;
	bool own;	 /* it is this machine's */
	struct ip asked; /* the group that it last made us ask about */
};

/* Hosts take a query from 0.0.0.0 whatever their reverse-path filter says. */
static struct ip own_address(const struct family *family)
{
	const struct edge *edge = &family->link->edge;
	struct ip address = family->v6 ? ip_from(edge->ipv6, 16) : ip_from(&edge->ipv4, 4),
		  dummy = dummy_source(&address);

	return !family->v6 && ip_equal(&address, &dummy) ? (struct ip){ 0 } : address;
}

static void send_message(const struct family *family, const struct membership_writer *writer,
			 size_t size)
{
	uint32_t low = get32(writer->destination.byte + 12);
	struct mac to;

	put16(to.byte, family->v6 ? 0x3333 : 0x0100);
	put32(to.byte + 2, family->v6 ? low : 0x5E000000 | (low & 0x7FFFFF));
	send_on_link(family->link->querier->context, family->link->edge.ifindex, &to,
		     family->v6 ? ETH_P_IPV6 : ETH_P_IP, writer->packet, size);
}

static void send_query(const struct family *family, const struct ip *group,
		       unsigned int response_ms)
{
	struct membership_writer writer = { .source = own_address(family), .destination = *group };
	const struct context *agent = family->link->querier->context;
	unsigned int interval = agent->topology->overlay.query_interval;

	/* The kernel times an older querier on the NIC's own link by the last interval it heard. */
	if (local_nic(agent->router) &&
	    family->link->edge.ifindex == agent->router->live->config.edge[0].ifindex)
		interval = DEFAULT_QUERY_INTERVAL;
	if (!ip_is_set(group))
		ip_parse(family->v6 ? "ff02::1" : "224.0.0.1", &writer.destination);
	send_message(family, &writer, query_write(&writer, group, response_ms, interval));
}

/* A snooping switch sends reports, and sources' packets, only to the ports where it knows of a
 * router. */
static void advertise(void *context)
{
	struct link_state *link = context;
	const struct overlay *overlay = &link->querier->context->topology->overlay;

	for (int v6 = 0; v6 < 2; v6++) {
		struct membership_writer writer = { .source = own_address(&link->families[v6]) };

		send_message(&link->families[v6], &writer,
			     advertisement_write(&writer, v6, ADVERTISEMENT_SECONDS,
						 overlay->igmp ? overlay->query_interval : 0));
	}
	link->last_advertisement = now_ns();
	timer_in(&link->advertisement, ++link->advertisements < FIRST_ADVERTISEMENTS ?
					       FIRST_ADVERTISEMENT_INTERVAL :
					       ADVERTISEMENT_SECONDS * SECOND);
}

static bool is_querier(const struct family *family)
{
	const struct link_state *link = family->link;

	return !link->edge.standby &&
	       (!family->other_querier.at ||
		forwarder_must_query(link->querier->forwarder, link->edge.ifindex));
}

/* Whoever else asks, a router that has just begun asks once, to learn the listeners. */
static void ask_everyone(void *context)
{
	struct family *family = context;
	const struct context *agent = family->link->querier->context;
	uint64_t interval = query_interval(agent);

	if (family->link->edge.network && !family->v6)
		join_table_keep_member(family->link->querier->table, &family->link->edge);
	if (agent->topology->overlay.igmp && (is_querier(family) || !family->queries)) {
		send_query(family, &(struct ip){ 0 },
			   family->queries ? MIN(interval / 2 / MILLISECOND, USUAL_RESPONSE_MS) :
					     FIRST_RESPONSE_MS);
		family->last_query = now_ns();
	}
	timer_in(&family->query, family->queries++ ? interval : interval / 4);
}

static void begin_asking(void *context)
{
	struct family *family = context;

	family->queries = 0;
	timer_in(&family->query, 0);
}

static uint64_t lifetime(const struct family *family)
{
	return family->other_querier.at ? family->other_lifetime :
					  join_lifetime(family->link->querier->context);
}

static void repeat_queries(void *context)
{
	struct querier *querier = context;

	EACH_VALUE(uint64_t, repeat, &querier->group_queries) {
		const struct group_query *query = map_key(repeat);
		const struct link_state *link =
			map_get(&querier->links, &query->ifindex, sizeof(query->ifindex));

		if (*repeat > now_ns()) {
			timer_at(&querier->repeat, *repeat);
			return;
		}
		if (link)
			send_query(&link->families[!ip_is_v4(&query->group)], &query->group,
				   LEAVE_RESPONSE_MS);
		map_remove(&querier->group_queries, repeat);
	}
}

/*
 * Two kinds of listener cannot answer for their join in time. This machine's programs may not hear
 * the query, and an IGMPv1 host takes its time (RFC 3376 section 7.3.2). Others' reports can keep
 * such a host silent for many intervals, so it counts as present for as long as the join lasts.
 */
static bool lapse_by(struct querier *querier, struct join_state *state, uint64_t time)
{
	if (state->flags & (JOINED_BY_ROUTER | JOINED_BY_IGMP_V1))
		return false;
	state->leaving = true;
	if (state->expires <= time)
		return false;
	join_table_expire_at(querier->table, state, time);
	return true;
}

/* Another host may still listen: ask, and let the join lapse unless one answers. */
static void host_leaves(void *context, struct join_state *state)
{
	struct report *report = context;
	struct family *family = report->family;
	struct querier *querier = family->link->querier;
	struct group_query query = { state->join.who, ip_from(state->join.group, 16) };
	uint64_t *repeat;

	if (report->own)
		state->flags &= ~JOINED_BY_ROUTER;
	/* Another querier will ask, and its query will shorten the join's life. */
	if ((family->other_querier.at && !is_querier(family)) ||
	    !lapse_by(querier, state, now_ns() + LEAVE_TIME) || !is_querier(family))
		return;
	repeat = map_put(&querier->group_queries, &query, sizeof(query), sizeof(*repeat), NULL);
	/* One query serves all the sources that a record gives up. */
	if (!ip_equal(&report->asked, &query.group))
		send_query(family, &query.group, LEAVE_RESPONSE_MS);
	report->asked = query.group;
	*repeat = now_ns() + LEAVE_INTERVAL;
	timer_by(&querier->repeat, *repeat);
}

/* RFC 3376 section 6.6.1: the querier asks about a group or its sources because someone has left.
 */
static void follow_leave(struct family *family, const struct query *query)
{
	struct querier *querier = family->link->querier;
	struct join join = { .kind = JOIN_LOCAL,
			     .who = family->link->edge.ifindex,
			     .network = family->link->edge.network };
	size_t size = ip_size(&query->about.group);

	memcpy(join.group, &query->about.group, sizeof(join.group));
	for (size_t i = 0; i < MAX(query->about.source_count, 1) && !query->suppress; i++) {
		struct ip source = query->about.source_count ?
					   ip_from(query->about.sources + i * size, size) :
					   (struct ip){ 0 };
		struct join_state *state;

		memcpy(join.source, &source, sizeof(join.source));
		state = join_find(join_table_joins(querier->table), &join);
		if (state)
			lapse_by(querier, state,
				 now_ns() + query->robustness * query->response_ms * MILLISECOND +
					 SLACK);
	}
}

/* The joins were given our own lifetime, and the next query may be much later than ours would be.
 */
static void extend_joins(struct family *family)
{
	struct join_table *table = family->link->querier->table;

	EACH_VALUE(struct group_state, group, &join_table_joins(table)->groups)
		EACH(state, group->joins)
			if (state->join.kind == JOIN_LOCAL &&
			    state->join.who == family->link->edge.ifindex && !state->leaving &&
			    ip_is_v4((const struct ip *)state->join.group) != family->v6)
				join_table_expire_at(
					table, state,
					MAX(state->expires, now_ns() + family->other_lifetime));
}

/* A switch that has no address queries from 0.0.0.0, and takes no part in the election (RFC 4541).
 */
static bool wins_election(const struct family *family, const struct ip *other)
{
	struct ip own = own_address(family);

	if (!family->v6 && !get32(ip_bytes(other)))
		return false;
	return !ip_is_set(&own) || memcmp(other, &own, sizeof(own)) < 0;
}

static void hear_other_querier(struct family *family, const struct membership_message *message)
{
	const struct query *query = &message->asks;
	uint64_t silence = query->robustness * query->interval * SECOND,
		 response = query->response_ms * MILLISECOND;
	bool is_new = !family->other_querier.at;

	if (!wins_election(family, &message->source))
		return;
	if (is_new || !ip_is_set(&query->about.group)) {
		family->other_lifetime = silence + response + SLACK;
		timer_in(&family->other_querier, silence + response / 2);
	}
	if (is_new) {
		extend_joins(family);
		/* It may be a switch that has just started, and knows of no router. */
		timer_by(&family->link->advertisement,
			 family->link->last_advertisement + ANSWER_PAUSE);
	}
	if (ip_is_set(&query->about.group))
		follow_leave(family, query);
}

/* RFC 3376 section 7.3.1, RFC 3810 section 8.3.1. */
static void warn_of_older_querier(struct family *family, const struct ip *querier)
{
	const struct interface *interface = router_interface(family->link->querier->context->router,
							     family->link->edge.ifindex);

	if (interface && !family->warned)
		log_warning("%s queries on %s in a version before %s, so hosts there cannot join "
			    "single sources",
			    ip_text(querier).s, interface->name, family->v6 ? "MLDv2" : "IGMPv3");
	family->warned = true;
}

/* The routers of one domain are one candidate in the election: whichever of them forwards. */
static void hear_query(struct family *family, const struct membership_message *message, int router)
{
	struct link_state *link = family->link;

	if (message->asks.older && !ip_is_set(&message->asks.about.group))
		warn_of_older_querier(family, &message->source);
	if (router < 0) {
		hear_other_querier(family, message);
		return;
	}
	forwarder_hear_query(link->querier->forwarder, link->edge.ifindex, router);
	if (forwarder_must_query(link->querier->forwarder, link->edge.ifindex) &&
	    router > get16(router_mac(link->querier->context).byte + 4))
		timer_by(&family->query, family->last_query + ANSWER_PAUSE);
}

static void hear_membership(struct link_state *link, struct membership_message *message, int router,
			    bool own)
{
	struct report report = { .family = &link->families[!ip_is_v4(&message->destination)],
				 .own = own };
	/* This machine's kernel reports from :: on an interface that has no link-local address. */
	bool valid = membership_is_on_link(message) || (own && message->ttl == 1);
	struct reporter reporter = { .kind = JOIN_LOCAL,
				     .who = link->edge.ifindex,
				     .network = link->edge.network,
				     .flags = (own ? JOINED_BY_ROUTER : 0) |
					      (message->igmp_v1 ? JOINED_BY_IGMP_V1 : 0),
				     .expires = now_ns() + lifetime(report.family),
				     .leave = host_leaves,
				     .context = &report,
				     .invalid = !valid };
	struct record record;

	if (message->solicitation && valid)
		timer_by(&link->advertisement, link->last_advertisement + ANSWER_PAUSE);
	if (!link->querier->context->topology->overlay.igmp)
		return;
	if (message->query && valid)
		hear_query(report.family, message, router);
	while (next_record(message, &record))
		join_table_take(link->querier->table, &record, &reporter);
}

/* The TC programs pick these frames out, so that VLANs and bridges are seen as they are for data.
 */
static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	struct querier *querier = context;
	int router = router_in_mac(querier->context, frame + ETH_ALEN);
	struct membership_message message;
	struct link_state *link;
	struct link_punt punt;
	struct hello hello = { 0 };

	memcpy(&punt, frame, sizeof(punt));
	link = map_get(&querier->links, &(unsigned int){ punt.ifindex }, sizeof(unsigned int));
	if (!link || !querier->context->router->live)
		return;
	if (size >= ETHER_LEN + sizeof(hello))
		memcpy(&hello, frame + ETHER_LEN, sizeof(hello));
	if (router >= 0 && hello.magic == htons(HELLO_MAGIC))
		forwarder_hear_hello(querier->forwarder, link->edge.ifindex, router, &hello);
	else if (membership_parse(frame + ETHER_LEN, size - ETHER_LEN, 0, &message))
		hear_membership(
			link, &message, router,
			punt.outgoing ||
				punt.ifindex ==
					querier->context->router->live->config.edge[0].ifindex);
}

static void update_link(struct querier *querier, const struct edge *edge)
{
	struct event_base *events = querier->context->events;
	bool added;
	struct link_state *link = map_put(&querier->links, &edge->ifindex, sizeof(edge->ifindex),
					  sizeof(*link), &added);
	/* If the last forwarder has died, nobody has asked meanwhile, and the joins have lapsed. */
	bool begins = added || (link->edge.standby && !edge->standby);

	link->querier = querier;
	link->edge = *edge;
	for (int v6 = 0; v6 < 2 && added; v6++) {
		struct family *family = &link->families[v6];

		*family = (struct family){ .link = link, .v6 = v6 };
		timer_init(&family->query, events, ask_everyone, family);
		timer_init(&family->other_querier, events, begin_asking, family);
	}
	if (added) {
		timer_init(&link->advertisement, events, advertise, link);
		advertise(link);
	}
	for (int v6 = 0; v6 < 2; v6++)
		if (begins && !link->families[v6].other_querier.at)
			begin_asking(&link->families[v6]);
}

static void remove_link(struct querier *querier, struct link_state *link)
{
	for (int v6 = 0; v6 < 2; v6++) {
		timer_free(&link->families[v6].query);
		timer_free(&link->families[v6].other_querier);
	}
	timer_free(&link->advertisement);
	map_remove(&querier->links, link);
}

void querier_edge_changed(struct querier *querier, unsigned int ifindex)
{
	const struct router *router = querier->context->router;
	const struct interface *interface = router_interface(router, ifindex);
	const struct edge *edge = edge_on(&router->live->edges, ifindex);
	struct link_state *link = map_get(&querier->links, &ifindex, sizeof(ifindex));
	bool asks = edge && interface && interface_running(interface) &&
		    (edge != router->live->edges.at || querier->context->topology->overlay.igmp);

	/* One that comes back up, or into another network, starts afresh, with a prompt query. */
	if (link && (!asks || strcmp(link->edge.network_name, edge->network_name) != 0))
		remove_link(querier, link);
	if (asks)
		update_link(querier, edge);
}

void querier_updated(struct querier *querier)
{
	const struct dataplane *dp = querier->context->router->live;

	frame_socket_bind(&querier->socket, querier->context->events, dp->params.service_a);
	EACH_VALUE(struct link_state, link, &querier->links)
		querier_edge_changed(querier, link->edge.ifindex);
	EACH(edge, dp->edges)
		querier_edge_changed(querier, edge->ifindex);
}

struct querier *querier_new(const struct context *context, struct join_table *table,
			    struct forwarder *forwarder)
{
	struct querier *querier = xcalloc(1, sizeof(*querier));

	*querier = (struct querier){ .context = context,
				     .table = table,
				     .forwarder = forwarder,
				     .socket = { .ethertype = ETHERTYPE_LINK_PUNT,
						 .take = take_frame,
						 .context = querier } };
	timer_init(&querier->repeat, context->events, repeat_queries, querier);
	return querier;
}

void querier_free(struct querier *querier)
{
	EACH_VALUE(struct link_state, link, &querier->links)
		remove_link(querier, link);
	frame_socket_bind(&querier->socket, NULL, 0);
	timer_free(&querier->repeat);
	map_free(&querier->group_queries);
	free(querier);
}
