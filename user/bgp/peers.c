#include "bgp/peers.h"

#include <stdlib.h>
#include <string.h>

#include "bgp/session.h"
#include "bgp/settings.h"
#include "util/log.h"

#define QUIET_TIME SECOND		     /* stands for End-of-RIB from a peer that sends none */
#define END_OF_RIB_WAIT (60 * SECOND)	     /* for one that should */
#define END_OF_RIB_DELAY (100 * MILLISECOND) /* of ours */
#define LOGGED_UPDATES 10		     /* malformed ones, in one session */

struct peer {
	struct bgp_peers *all;
	struct bgp_session *session;
	bool complete;
	struct timer quiet, end_of_rib;
	struct {
		json_int_t not_allowed, over_limit, malformed;
	} counts; /* in this session */
};

struct bgp_peers {
	const struct context *context;
	struct rib *rib;
	struct callback changed;
	struct peer at[MAX_PEERS];
	struct bgp_writer announcement; /* empty until there is one */
	struct timer sweep;
	struct map allow; /* the prefixes that the sessions started with */
	struct map met;	  /* the addresses of the peers that have had a session with this agent */
	bool restarting;
};

static void tell_changed(const struct bgp_peers *peers)
{
	peers->changed.call(peers->changed.context);
}

static bool is_up(const struct peer *peer)
{
	return peer->session && peer->session->state == STATE_ESTABLISHED;
}

bool bgp_peers_heard(const struct bgp_peers *peers)
{
	for (size_t i = 0; i < MAX_PEERS; i++)
		if (peers->at[i].complete)
			return true;
	return false;
}

bool bgp_peers_loading(const struct bgp_peers *peers)
{
	for (size_t i = 0; i < MAX_PEERS; i++)
		if (is_up(&peers->at[i]) && !peers->at[i].complete)
			return true;
	return false;
}

static void sweep(void *context)
{
	struct bgp_peers *peers = context;

	rib_clear(peers->rib, STALE);
	tell_changed(peers);
}

/*
 * A reflector that has just started sends End-of-RIB before its other clients are back. So stale
 * routes do not go at once, as in RFC 4724, but once those have had time to connect.
 */
static void plan_sweep(struct bgp_peers *peers)
{
	if (bgp_peers_heard(peers))
		timer_in(&peers->sweep, peers->context->topology->bgp->stale_time * SECOND);
	else
		timer_at(&peers->sweep, 0);
}

static void become_complete(void *context)
{
	struct peer *peer = context;

	if (peer->complete)
		return;
	peer->complete = true;
	timer_at(&peer->quiet, 0);
	plan_sweep(peer->all);
	tell_changed(peer->all);
}

static void wait_for_the_rest(struct peer *peer)
{
	if (!peer->complete)
		timer_in(&peer->quiet, peer->session->peer.graceful ? END_OF_RIB_WAIT : QUIET_TIME);
}

static void forget_session(struct peer *peer)
{
	peer->complete = false;
	timer_at(&peer->quiet, 0);
	rib_make_stale(peer->all->rib, peer - peer->all->at);
}

/* Not at once: BIRD 2.0 may sleep 3 s with our first routes unsent, and any message wakes it. */
static void send_end_of_rib(void *context)
{
	struct peer *peer = context;
	struct bgp_writer end;

	if (!is_up(peer))
		return;
	bgp_end_of_rib_write(&end, peer->session->own.unicast[1]);
	bgp_session_send(peer->session, &end);
}

static void session_changed(void *context, struct bgp_session *session)
{
	struct peer *peer = context;

	if (is_up(peer)) {
		memset(&peer->counts, 0, sizeof(peer->counts));
		map_put(&peer->all->met, &session->settings.peer, sizeof(struct ip), 0, NULL);
		if (peer->all->announcement.size)
			bgp_session_send(session, &peer->all->announcement);
		timer_in(&peer->end_of_rib, END_OF_RIB_DELAY);
		wait_for_the_rest(peer);
	} else if (peer->complete || peer->quiet.at) {
		forget_session(peer);
		plan_sweep(peer->all);
	}
	tell_changed(peer->all);
}

/* RFC 7606 section 6 asks for the prefixes and the whole message. */
static void log_malformed(struct peer *peer, const struct bgp_update *update, struct bytes message)
{
	struct nlri nlri = update->reached[!update->reached[0].list.size];
	char text[2 * BGP_MAX_MESSAGE + 1] = "";
	struct prefix first = { 0 };

	if (peer->counts.malformed++ >= LOGGED_UPDATES)
		return;
	nlri_next(&nlri, &first);
	for (size_t i = 0; i < message.size; i++)
		snprintf(text + 2 * i, 3, "%02x", message.at[i]);
	log_warning("%s sent %s%s with %s, which counts as withdrawn: %s",
		    ip_text(&peer->session->settings.peer).s, prefix_text(&first).s,
		    nlri.list.size ? " and others" : "", update->withdraw_because, text);
}

/* `route` is NULL if the prefix is withdrawn, or is no BFR's. Returns whether the RIB changed. */
static bool take_prefix(struct peer *peer, const struct prefix *prefix, struct advertisement *route)
{
	const struct session_settings *settings = &peer->session->settings;
	unsigned int source = peer - peer->all->at;
	struct rib *rib = peer->all->rib;

	if (prefix->length != 128 || ip_is_v4(&prefix->ip) != ip_is_v4(&settings->self) ||
	    ip_equal(&prefix->ip, &settings->self))
		return false;
	if (!route)
		return rib_remove(rib, source, &prefix->ip);
	if (!can_be_bfr_prefix(&prefix->ip) ||
	    !bgp_allows(peer->all->context->topology->bgp, &prefix->ip))
		return !peer->counts.not_allowed++;
	route->prefix = prefix->ip;
	if (rib_put(rib, source, &settings->peer, route))
		return true;
	if (!peer->counts.over_limit)
		log_warning("%s sends more than %zu BFR-prefixes, which is the limit; the rest are "
			    "ignored",
			    ip_text(&settings->peer).s, rib->limit);
	return !peer->counts.over_limit++;
}

static void take_update(void *context, struct bgp_session *session, const struct bgp_update *update,
			struct bytes message)
{
	char zone[MAX_ZONE + 1];
	struct advertisement route = { .attribute = update->bier, .zone = zone };
	/* RFC 4456 section 8: a route that comes back to its originator is ignored. */
	bool usable = update->bier.at && !update->withdraw_because &&
		      update->originator != session->own.identifier;
	bool changed = update->withdraw_because;
	struct peer *peer = context;
	struct prefix prefix;

	if (update->withdraw_because)
		log_malformed(peer, update, message);
	bgp_update_zone(update, session->own.asn, zone);
	for (size_t i = 0; i < 2; i++)
		for (struct nlri nlri = update->withdrawn[i]; nlri_next(&nlri, &prefix);)
			changed |= take_prefix(peer, &prefix, NULL);
	for (size_t i = 0; i < 2; i++)
		for (struct nlri nlri = update->reached[i]; nlri_next(&nlri, &prefix);)
			changed |= take_prefix(peer, &prefix, usable ? &route : NULL);
	if (update->end_of_rib[session->own.unicast[1]])
		become_complete(peer);
	wait_for_the_rest(peer);
	if (changed)
		tell_changed(peer->all);
}

/* Routes that were turned away are not held, so only a new session brings them back. */
static bool policy_changed(struct bgp_peers *peers, const struct bgp_settings *bgp)
{
	bool changed =
		peers->rib->limit != bgp->max_routes || map_count(&peers->allow) > bgp->allow.count;

	EACH(prefix, bgp->allow)
		changed |= !map_get(&peers->allow, prefix, sizeof(*prefix));
	map_free(&peers->allow);
	EACH(prefix, bgp->allow)
		map_put(&peers->allow, prefix, sizeof(*prefix), 0, NULL);
	peers->rib->limit = bgp->max_routes;
	return changed;
}

static struct session_settings settings_for(const struct context *context, size_t peer)
{
	const struct bgp_settings *bgp = context->topology->bgp;
	struct session_settings settings = {
		.peer = bgp->peers.at[peer],
		.self = context->topology->nodes.at[context->node].prefix,
		.asn = bgp->asn,
		.port = bgp->port,
		.hold_time = bgp->hold_time,
		.restart_time = bgp->restart_time
	};

	snprintf(settings.password_file, sizeof(settings.password_file), "%s",
		 bgp->password_file ?: "");
	return settings;
}

static bool is_listed(const struct bgp_settings *bgp, const struct ip *address)
{
	for (size_t i = 0; bgp && i < bgp->peers.count; i++)
		if (ip_equal(&bgp->peers.at[i], address))
			return true;
	return false;
}

static enum bgp_history history_with(const struct bgp_peers *peers, const struct ip *address)
{
	if (map_get(&peers->met, address, sizeof(*address)))
		return SESSION_RESTARTED;
	return peers->restarting ? AGENT_RESTARTED : TABLES_ARE_NEW;
}

void bgp_peers_configure(struct bgp_peers *peers)
{
	const struct bgp_settings *bgp = peers->context->topology->bgp;
	bool restart = !bgp || policy_changed(peers, bgp), ended = false;

	for (size_t i = 0; i < MAX_PEERS; i++) {
		bool wanted = bgp && i < bgp->peers.count;
		struct session_settings settings = { 0 };
		struct peer *peer = &peers->at[i];

		if (wanted)
			settings = settings_for(peers->context, i);
		if (peer->session && (restart || memcmp(&settings, &peer->session->settings,
							sizeof(settings)) != 0)) {
			bgp_session_free(peer->session,
					 !is_listed(bgp, &peer->session->settings.peer));
			peer->session = NULL;
			forget_session(peer);
			ended = true;
		}
		if (wanted && !peer->session)
			peer->session = bgp_session_new(
				peers->context->events, &settings,
				history_with(peers, &settings.peer),
				(struct session_observer){ session_changed, take_update, peer });
	}
	if (ended)
		plan_sweep(peers);
	if (!bgp)
		peers->announcement.size = 0;
}

void bgp_peers_announce(struct bgp_peers *peers, const struct bgp_writer *update)
{
	if (update->size == peers->announcement.size &&
	    !memcmp(update->at, peers->announcement.at, update->size))
		return;
	peers->announcement = *update;
	for (size_t i = 0; i < MAX_PEERS; i++)
		if (is_up(&peers->at[i]))
			bgp_session_send(peers->at[i].session, update);
}

json_t *bgp_peers_json(const struct bgp_peers *peers)
{
	json_t *list = json_array();

	for (size_t i = 0; i < MAX_PEERS && peers->at[i].session; i++) {
		const struct peer *peer = &peers->at[i];
		const struct bgp_session *session = peer->session;

		json_array_append_new(list,
				      json_pack("{ss ss sb sb sI sI sI sI ss?}", "peer",
						ip_text(&session->settings.peer).s, "state",
						bgp_session_state_name(session->state), "complete",
						peer->complete, "graceful_restart",
						is_up(peer) && session->peer.graceful, "routes",
						(json_int_t)map_count(&peers->rib->from[i]),
						"not_allowed", peer->counts.not_allowed,
						"over_limit", peer->counts.over_limit, "malformed",
						peer->counts.malformed, "error",
						*session->error ? session->error : NULL));
	}
	return list;
}

struct bgp_peers *bgp_peers_new(const struct context *context, struct rib *rib, bool restarting,
				struct callback changed)
{
	struct bgp_peers *peers = xcalloc(1, sizeof(*peers));

	peers->context = context;
	peers->rib = rib;
	peers->restarting = restarting;
	peers->changed = changed;
	timer_init(&peers->sweep, context->events, sweep, peers);
	for (struct peer *peer = peers->at; peer < peers->at + MAX_PEERS; peer++) {
		peer->all = peers;
		timer_init(&peer->quiet, context->events, become_complete, peer);
		timer_init(&peer->end_of_rib, context->events, send_end_of_rib, peer);
	}
	return peers;
}

void bgp_peers_free(struct bgp_peers *peers)
{
	for (size_t i = 0; i < MAX_PEERS; i++) {
		bgp_session_free(peers->at[i].session, false);
		timer_free(&peers->at[i].quiet);
		timer_free(&peers->at[i].end_of_rib);
	}
	timer_free(&peers->sweep);
	map_free(&peers->allow);
	map_free(&peers->met);
	free(peers);
}
