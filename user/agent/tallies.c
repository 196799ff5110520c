#include "agent/tallies.h"

#include <stdlib.h>
#include <string.h>

#include "agent/doubts.h"
#include "agent/receipts.h"
#include "agent/sent_flows.h"
#include "dataplane/counts.h"
#include "dataplane/versions.h"

/* With the receiver's wait for late packets and the relays' lease, this stays under 300 ms. */
#define READ_INTERVAL (80 * MILLISECOND)
#define SLEEPING_INTERVAL (30 * SECOND)
#define PROMPT_REVIEW (2 * MILLISECOND) /* what is sent before it hides as much of a later loss */

/* Between two tallies for one flow and receiver, unless relays are at stake. */
#define SHORTEST_PAUSE (240 * MILLISECOND)
#define USUAL_PAUSE SECOND
#define LONGEST_PAUSE (8 * SECOND)

#define SETTLE_AFTER (2 * SECOND) /* of quiet, and of a loss that may be only lateness */
#define MUTE_AFTER (2 * SECOND)
#define MUTE_ASKS 3

/* Another router, for as long as it is told of some flow. */
struct host_tally {
	uint16_t id;
	uint64_t last_told, last_asked;
	uint64_t asked_since; /* the first request that is still unanswered, or 0 */
	unsigned int asks;
	bool asks_now, by_relays;
	struct tally_writer writer;
};

struct tallies {
	const struct context *context;
	struct sent_flows sent;
	struct receipts *receipts;
	struct doubts *doubts;
	struct map hosts; /* by BFR-id */
	struct timer read;
	struct doorbell *bell;
	struct event *ring;
	uint32_t program;
	bool asleep;
};

static void send_to_host(const struct tallies *tallies, struct host_tally *host)
{
	send_tally(tallies->context,
		   (struct tally_header){ .kind = TALLY, .wants_receipt = host->asks_now },
		   &host->writer, &host->id, 1);
}

static bool wants_receipt(const struct flow_peer *peer, uint64_t now)
{
	const struct ledger *ledger = &peer->ledger;
	bool open = !ledger->settled || ledger->told.data != ledger->sent.data;

	if (!ledger->heard || ledger->adrift ||
	    (peer->loss.last && ledger->heard < peer->loss.last + SETTLE_AFTER))
		return true;
	return open &&
	       (now - peer->last_sent >= SETTLE_AFTER || now - ledger->heard >= LONGEST_PAUSE);
}

/* Readings fall on whole intervals, so that one in between delays no tally. */
static uint64_t next_reading(uint64_t time)
{
	return (time / READ_INTERVAL + 1) * READ_INTERVAL;
}

/* When its next tally is due, if nothing more is sent; UINT64_MAX if none is. */
static uint64_t next_tally(const struct sent_flow *flow, const struct flow_peer *peer,
			   const struct host_tally *host, uint64_t now)
{
	const struct ledger *ledger = &peer->ledger;
	uint64_t silence = host && host->asked_since ? now - host->asked_since : 0;
	bool sent_more = peer->told_data != ledger->sent.data;

	if ((sent_more && flow->by_relays) || peer->told_lost != peer->loss.packets)
		return next_reading(peer->told_at);
	if (sent_more)
		return peer->told_at +
		       (now - peer->last_sent < READ_INTERVAL ? USUAL_PAUSE : SHORTEST_PAUSE);
	if (wants_receipt(peer, now))
		return peer->told_at +
		       (ledger->adrift && ledger->heard ?
				LONGEST_PAUSE :
				MIN(MAX(silence / 2, SHORTEST_PAUSE), LONGEST_PAUSE));
	return wants_receipt(peer, now + SETTLE_AFTER) ? peer->last_sent + SETTLE_AFTER :
							 UINT64_MAX;
}

static void tell(struct tallies *tallies, const struct sent_flow *flow, struct flow_peer *peer)
{
	struct host_tally *host =
		map_put(&tallies->hosts, &peer->id, sizeof(peer->id), sizeof(*host), NULL);
	const struct count_key *key = map_key(flow);
	uint64_t now = tallies->sent.now;
	size_t limit = tallies->context->router->live->config.mtu;
	struct tally_record record = { .group = ip_from(key->group, sizeof(key->group)),
				       .source = ip_from(key->source, sizeof(key->source)),
				       .network = key->network,
				       .sent = peer->ledger.sent,
				       .wants_receipt = wants_receipt(peer, now),
				       .due = ledger_due(&peer->ledger),
				       .lost = peer->loss.packets,
				       .relay = peer->loss.relay };

	/* A tree across zones may be far slower than the way of a tally. */
	record.hasty = peer->told_at / SECOND != now / SECOND &&
		       !(flow->by_relays && tallies->context->topology->zone_count);
	if (record.hasty)
		ledger_expect_haste(&peer->ledger);
	host->id = peer->id;
	host->by_relays |= flow->by_relays;
	/* Silence means that all is well only for as long as the other agent runs. */
	host->asks_now |= record.wants_receipt ||
			  (flow->by_relays &&
			   (host->asked_since || host->last_asked / SECOND != now / SECOND));
	if (!tally_add(&host->writer, TALLY, &record, limit)) {
		send_to_host(tallies, host);
		tally_add(&host->writer, TALLY, &record, limit);
	}
	peer->told_at = host->last_told = now;
	peer->told_data = record.sent.data;
	peer->told_lost = record.lost;
}

static void look_at_flow(struct tallies *tallies, struct sent_flow *flow)
{
	uint64_t now = tallies->sent.now;

	flow->next_look = UINT64_MAX;
	EACH_VALUE(struct flow_peer, peer, &flow->peers) {
		const struct host_tally *host =
			map_get(&tallies->hosts, &peer->id, sizeof(peer->id));

		ledger_review(&peer->ledger, flow->longest);
		sent_flow_recount(flow, peer);
		if (other_router(tallies->context, peer->id) == NONE)
			continue;
		if (next_tally(flow, peer, host, now) <= now)
			tell(tallies, flow, peer);
		/* By the next reading, the flow may have paused. */
		flow->next_look =
			MIN(flow->next_look, next_tally(flow, peer, host, now + READ_INTERVAL));
	}
}

static bool same_tally(const struct host_tally *a, const struct host_tally *b)
{
	return a->asks_now == b->asks_now && a->writer.size == b->writer.size &&
	       !memcmp(a->writer.packet + tally_overhead(), b->writer.packet + tally_overhead(),
		       a->writer.size);
}

static void note_ask(struct tallies *tallies, struct host_tally *host)
{
	uint64_t now = tallies->sent.now;

	host->last_asked = now;
	host->asked_since = host->asked_since ?: now;
	if (++host->asks > MUTE_ASKS && now - host->asked_since > MUTE_AFTER && host->by_relays)
		doubts_mute(tallies->doubts, host->id);
}

/* Hosts that joined before the flows began are told the same, and one system call serves them. */
static void send_tallies(struct tallies *tallies)
{
	uint16_t *ids = xcalloc(map_count(&tallies->hosts), sizeof(*ids));
	uint64_t now = tallies->sent.now;
	size_t count = 0, active = 0;

	EACH_VALUE(struct host_tally, host, &tallies->hosts) {
		const struct host_tally *next = map_next(host);

		active += now - host->last_told <= USUAL_PAUSE;
		if (now - host->last_told > SLEEPING_INTERVAL) {
			map_remove(&tallies->hosts, host);
			continue;
		}
		if (!host->writer.size)
			continue;
		ids[count++] = host->id;
		if (!next || next->id < host->id || !same_tally(host, next)) {
			send_tally(tallies->context,
				   (struct tally_header){ .kind = TALLY,
							  .wants_receipt = host->asks_now },
				   &host->writer, ids, count);
			count = 0;
		}
		if (host->asks_now)
			note_ask(tallies, host);
		host->writer.size = 0;
		host->asks_now = host->by_relays = false;
	}
	doubts_review(tallies->doubts, active);
	free(ids);
}

static void read_counts(void *context)
{
	struct tallies *tallies = context;
	uint64_t next = UINT64_MAX, now;
	bool busy;

	if (!tallies->context->router->live)
		return;
	/* Nothing has been sent since the last reading, or the doorbell would have rung. */
	if (tallies->asleep)
		tallies->sent.now = 0;
	/* Before the reading, so that a packet which it misses rings again. */
	if (tallies->bell)
		doorbell_reset(tallies->bell);
	busy = sent_flows_read(&tallies->sent) || !tallies->bell;
	now = tallies->sent.now;
	EACH_VALUE(struct sent_flow, flow, &tallies->sent.flows) {
		if (flow->last_sent == now || flow->next_look <= now)
			look_at_flow(tallies, flow);
		if (flow->changed)
			sent_flow_write(&tallies->sent, flow);
		busy |= flow->last_sent == now;
		next = MIN(next, MIN(flow->next_look, now + SLEEPING_INTERVAL));
	}
	send_tallies(tallies);
	receipts_wake(tallies->receipts);
	tallies->asleep = !busy;
	next = busy ? now : next;
	timer_at(&tallies->read, next == UINT64_MAX ? 0 : MAX(next, next_reading(now)));
	if (tallies->ring && busy)
		event_del(tallies->ring);
	else if (tallies->ring)
		event_add(tallies->ring, NULL);
}

/* A short burst is over by then, so one tally covers it, and does not come among its packets. */
static void on_ring(evutil_socket_t fd, short what, void *context)
{
	struct tallies *tallies = context;

	(void)fd;
	(void)what;
	tallies->asleep = false;
	tallies->sent.now = now_ns();
	timer_by(&tallies->read, tallies->sent.now + READ_INTERVAL / 2);
}

static void take_record(struct tallies *tallies, uint16_t from, const struct tally_record *record,
			uint64_t uptime)
{
	struct count_key key = count_key_of(record, 0);
	struct sent_flow *flow = map_get(&tallies->sent.flows, &key, sizeof(key));
	struct flow_peer *peer = flow ? map_get(&flow->peers, &from, sizeof(from)) : NULL;
	uint64_t now = now_ns();
	bool prompt, lost;

	if (!peer)
		return;
	prompt = !peer->ledger.heard || record->born != peer->ledger.born ||
		 peer->ledger.missing.data;
	lost = record->hasty ? ledger_take_hasty(&peer->ledger, record) :
			       ledger_take(&peer->ledger, record, uptime, now);
	flow->next_look = 0;
	timer_by(&tallies->read,
		 (prompt || lost) && !record->uncounted ? now + PROMPT_REVIEW : next_reading(now));
	if (lost) {
		peer->loss.last = now;
		peer->loss.relay = doubts_last_relay(tallies->doubts, flow, peer);
	}
	if (flow->by_relays && !record->hasty && (lost || record->uncounted))
		doubts_loss(tallies->doubts, from);
}

static void take_receipt(struct tallies *tallies, uint16_t from, struct tally_reader *receipt)
{
	struct host_tally *host = map_get(&tallies->hosts, &from, sizeof(from));
	struct tally_record record;

	if (host)
		host->asked_since = host->asks = 0;
	doubts_hear(tallies->doubts, from, &receipt->header);
	while (tally_next(receipt, &record))
		take_record(tallies, from, &record, receipt->header.uptime_ms * MILLISECOND);
}

void tallies_take(struct tallies *tallies, unsigned int from, struct tally_reader message)
{
	if (message.header.kind == MARK)
		receipts_take_mark(tallies->receipts, message.header.trial);
	else if (from && message.header.kind == TALLY)
		receipts_take_tally(tallies->receipts, from, message);
	else if (from)
		take_receipt(tallies, from, &message);
}

static void close_bell(struct tallies *tallies)
{
	if (tallies->ring)
		event_free(tallies->ring);
	doorbell_close(tallies->bell);
}

void tallies_updated(struct tallies *tallies)
{
	const struct dataplane *dp = tallies->context->router->live;

	if (dp && dp->tc_id != tallies->program) {
		close_bell(tallies);
		tallies->program = dp->tc_id;
		tallies->bell = doorbell_open(dp);
		tallies->ring = tallies->bell ? event_new(tallies->context->events,
							  doorbell_fd(tallies->bell), EV_READ,
							  on_ring, tallies) :
						NULL;
		tallies->asleep = false;
		timer_by(&tallies->read, now_ns());
	}
	timer_by(&tallies->read, now_ns() + READ_INTERVAL);
}

struct tallies *tallies_new(const struct context *context, struct liveness *liveness)
{
	struct tallies *tallies = xcalloc(1, sizeof(*tallies));

	tallies->context = tallies->sent.context = context;
	tallies->receipts = receipts_new(context);
	tallies->doubts = doubts_new(context, liveness, &tallies->sent);
	timer_init(&tallies->read, context->events, read_counts, tallies);
	versions_keep(true);
	return tallies;
}

void tallies_free(struct tallies *tallies)
{
	versions_keep(false);
	close_bell(tallies);
	timer_free(&tallies->read);
	doubts_free(tallies->doubts);
	receipts_free(tallies->receipts);
	sent_flows_free(&tallies->sent);
	map_free(&tallies->hosts);
	free(tallies);
}
