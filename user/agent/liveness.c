#include "agent/liveness.h"

#include <linux/if_ether.h>
#include <stdlib.h>
#include <string.h>

#include "agent/relays.h"
#include "dataplane/counters.h"
#include "proto/probe.h"
#include "router/health.h"
#include "router/local.h"
#include "topology/relaying.h"
#include "util/log.h"

#define USE_POLL (100 * MILLISECOND)
#define AWAITED_FOR (600 * SECOND)
#define NOTICES 3 /* that our list is about to change */
#define NOTICE_PAUSE (100 * MILLISECOND)

struct liveness {
	const struct context *context;
	struct liveness_owner owner;
	struct frame_socket socket;
	struct timer probe, use;
	struct relay_table relays;
	struct map *peers;	/* the router's */
	uint32_t discriminator; /* that we ask for */
	bool prepared;
};

#define EACH_PROBED(item, liveness) \
	EACH_VALUE(struct peer, item, (liveness)->peers) \
		if ((item)->probed)

void liveness_admit(struct liveness *liveness, struct peer *peer)
{
	static const uint8_t place[] = { [TRUSTED] = IN_TREE, [DOUBTED] = 0, [TRIED] = ON_TRIAL };
	uint8_t in_tree = peer_may_relay(peer) ? place[peer->standing] : 0;

	if (peer->in_tree && in_tree != IN_TREE)
		peer->left_tree = now_ns();
	peer->in_tree = in_tree == IN_TREE;
	relay_table_admit(&liveness->relays, peer->bfr_id, in_tree);
}

/* After a probe or a reply. */
static void follow(struct liveness *liveness, struct peer *peer, enum peer_state before)
{
	liveness_admit(liveness, peer);
	if (peer_state(peer) == before)
		return;
	health_changed(liveness->context->router, peer);
	if (before == PEER_DOWN)
		log_info("\"%s\" answers again", peer_name(peer)->neighbor);
	else if (peer_state(peer) == PEER_DOWN)
		log_warning("\"%s\" has stopped answering probes", peer_name(peer)->neighbor);
	else
		return;
	if (*peer_name(peer)->link)
		liveness->owner.changed(liveness->owner.context);
}

static void send_probe(const struct liveness *liveness, const struct peer *peer)
{
	const struct context *context = liveness->context;
	const struct interface *interface = router_interface(context->router, peer->ifindex);
	struct probe_request request = { .from = *node_own_address(
						 &context->topology->nodes.at[context->node]),
					 .my_discriminator = peer->number,
					 .your_discriminator = liveness->discriminator,
					 .interval_us = FAST_PROBES / 1000,
					 .poll = peer->poll };
	uint8_t packet[MAX_PROBE];
	unsigned int ethertype;
	size_t size;

	if (!*peer_name(peer)->link)
		request.to = peer->prefix;
	size = probe_write(&request, packet, &ethertype);
	if (interface)
		send_frame(context, interface, &peer->from, &peer->to, ethertype,
			   (struct iovec){ packet, size });
}

/* Replies that are waiting count, and so do those that come while the probes go out. */
static void send_due(void *context)
{
	struct liveness *liveness = context;
	uint64_t now, next = UINT64_MAX;

	frame_socket_drain(&liveness->socket);
	if (liveness->use.at)
		relay_table_renew(&liveness->relays);
	now = now_ns();
	EACH_PROBED(peer, liveness) {
		enum peer_state before = peer_state(peer);

		if (peer->session.due > now)
			continue;
		if (session_send(&peer->session, now))
			follow(liveness, peer, before);
		send_probe(liveness, peer);
	}
	frame_socket_drain(&liveness->socket);
	EACH_PROBED(peer, liveness)
		next = MIN(next, peer->session.due);
	timer_at(&liveness->probe, next == UINT64_MAX ? 0 : next);
}

static void probe_now(struct liveness *liveness, struct peer *peer)
{
	session_hurry(&peer->session, now_ns());
	timer_by(&liveness->probe, peer->session.due);
}

/* A neighbour has started, or its list has changed. */
static void hear_poll(struct liveness *liveness, const struct probe_message *message,
		      unsigned int ifindex, const uint8_t *mac)
{
	EACH_PROBED(peer, liveness) {
		bool at_mac = !memcmp(&peer->to, mac, sizeof(peer->to)) ||
			      !memcmp(&peer->to, &broadcast_mac, sizeof(peer->to));

		if (*peer_name(peer)->link ? peer->ifindex == ifindex && at_mac :
					     ip_equal(&peer->prefix, &message->from))
			probe_now(liveness, peer);
	}
}

/* The NIC's packets stay unfinished only while every host can take them so. */
static void note_release(struct liveness *liveness, struct peer *peer,
			 const struct probe_message *reply)
{
	const struct router *router = liveness->context->router;

	if (peer_is_older(peer) == reply->takes_unfinished && local_nic(router))
		liveness->owner.changed(liveness->owner.context);
	if (peer->takes_unfinished != reply->takes_unfinished) {
		peer->takes_unfinished = reply->takes_unfinished;
		health_note(router, peer);
	}
}

static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	struct liveness *liveness = context;
	struct probe_message message;
	struct link_punt punt;
	enum peer_state before;
	struct peer *peer;

	memcpy(&punt, frame, sizeof(punt));
	if (!probe_read(frame + ETHER_LEN, size - ETHER_LEN, &message))
		return;
	if (!message.reply) {
		hear_poll(liveness, &message, punt.ifindex, frame + ETH_ALEN);
		return;
	}
	peer = health_numbered(liveness->context->router, message.your_discriminator);
	if (!peer || (*peer_name(peer)->link ? peer->ifindex != punt.ifindex :
					       !ip_equal(&peer->prefix, &message.from)))
		return;
	before = peer_state(peer);
	/* A reply that was on its way says nothing of the list that we have now. */
	if (message.my_discriminator == liveness->discriminator) {
		peer->same_list = message.up;
		peer->other_list = liveness->relays.states && !message.up;
		peer->poll &= !message.final;
		peer->session.admin_down = !message.up;
	}
	note_release(liveness, peer, &message);
	if (peer->session.unanswered > 1 && (before != PEER_UP || peer->session.awaited_until))
		liveness->owner.returned(liveness->owner.context, peer_name(peer)->neighbor);
	session_answered(&peer->session, now_ns());
	if (message.my_discriminator != liveness->discriminator && peer->poll)
		session_hurry(&peer->session, now_ns());
	follow(liveness, peer, before);
	timer_by(&liveness->probe, peer->session.due);
}

static bool link_in_use(const struct dataplane *dp, struct peer *peer)
{
	uint64_t before = peer->packets;
	struct traffic traffic;

	if (!dp || !peer->traffic || traffic_read(dp, peer->traffic, &traffic))
		return false;
	peer->packets = traffic.xdp_packets + traffic.tc_packets;
	return peer->packets != before;
}

static bool may_relay(const struct topology *topology)
{
	return topology->fanout &&
	       (topology->zone_count || topology->nodes.count > topology->fanout + 1);
}

/* Only those that others' packets depend on are probed fast: links with traffic, and relays. */
static void look_for_use(void *context)
{
	struct liveness *liveness = context;
	const struct topology *topology = liveness->context->topology;
	bool has_links = topology->nodes.at[liveness->context->node].arcs.count;

	if (has_links || may_relay(topology))
		timer_in(&liveness->use, USE_POLL);
	relay_table_renew(&liveness->relays);
	if (!relay_table_take_any_use(&liveness->relays) && !has_links)
		return;
	EACH_PROBED(peer, liveness) {
		if (!relay_table_take_use(&liveness->relays, peer->bfr_id) &&
		    !link_in_use(liveness->context->router->live, peer))
			continue;
		session_use(&peer->session, now_ns());
		timer_by(&liveness->probe, peer->session.due);
	}
}

void liveness_confirm(struct liveness *liveness)
{
	EACH_PROBED(peer, liveness) {
		if (*peer_name(peer)->link || peer_state(peer) == PEER_UNHEARD)
			continue;
		peer->session.awaited_until = now_ns() + AWAITED_FOR;
		probe_now(liveness, peer);
	}
}

static bool drops_a_host(const struct topology *now, const struct topology *next)
{
	EACH(host, now->nodes) {
		uint32_t kept = node_find(next, ip_text(&host->prefix).s);

		if (kept >= AMBIGUOUS ||
		    next->nodes.at[kept].everywhere.bfr_id != host->everywhere.bfr_id)
			return true;
	}
	return false;
}

/*
 * Only hosts with one list relay for each other, since a host drops what comes from one that it
 * does not know. So before we forget a host, the others must have taken us out of their trees.
 */
void liveness_prepare(struct liveness *liveness, const struct topology *next)
{
	if (!liveness->relays.states || list_digest(next) == liveness->discriminator)
		return;
	liveness->prepared = true;
	relay_table_list_changing(&liveness->relays, true);
	EACH_PROBED(peer, liveness) {
		peer->same_list = false;
		peer->poll = true;
		liveness_admit(liveness, peer);
	}
	for (int i = 0; i < NOTICES && drops_a_host(liveness->context->topology, next); i++) {
		EACH_PROBED(peer, liveness)
			send_probe(liveness, peer);
		sleep_ns(NOTICE_PAUSE);
	}
}

void liveness_not_adopted(struct liveness *liveness)
{
	if (!liveness->prepared)
		return;
	liveness->prepared = false;
	relay_table_list_changing(&liveness->relays, false);
	EACH_PROBED(peer, liveness) {
		peer->poll = true;
		probe_now(liveness, peer);
	}
}

void liveness_updated(struct liveness *liveness)
{
	const struct router *router = liveness->context->router;

	if (!router->live)
		return;
	frame_socket_bind(&liveness->socket, liveness->context->events,
			  router->live->params.service_a);
	relay_table_follow(&liveness->relays, router->live);
	relay_table_list_changing(&liveness->relays, false);
	liveness->discriminator = router->live->config.discriminator;
	EACH_PROBED(peer, liveness) {
		peer->session.slow_pause = stretched(liveness->context, SLOW_PROBES);
		peer->poll |= liveness->prepared;
		liveness_admit(liveness, peer);
		if (liveness->prepared)
			session_hurry(&peer->session, now_ns());
		timer_by(&liveness->probe, peer->session.due);
	}
	liveness->prepared = false;
	look_for_use(liveness);
}

struct liveness *liveness_new(const struct context *context, struct liveness_owner owner)
{
	struct liveness *liveness = xcalloc(1, sizeof(*liveness));

	*liveness = (struct liveness){ .context = context,
				       .owner = owner,
				       .peers = &context->router->health.peers,
				       .socket = { .ethertype = ETHERTYPE_PROBE_PUNT,
						   .take = take_frame,
						   .context = liveness } };
	timer_init(&liveness->probe, context->events, send_due, liveness);
	timer_init(&liveness->use, context->events, look_for_use, liveness);
	return liveness;
}

void liveness_free(struct liveness *liveness)
{
	relay_table_close(&liveness->relays);
	frame_socket_bind(&liveness->socket, NULL, 0);
	timer_free(&liveness->probe);
	timer_free(&liveness->use);
	free(liveness);
}
