#include "agent/sent_flows.h"

#include <string.h>

#include "dataplane/counts.h"
#include "dataplane/versions.h"

/* Longer than a receiver keeps its count, so that a flow which begins again starts from 0. */
#define FORGET_AFTER (360 * SECOND)
#define LAST_PACKETS \
	(500 * MILLISECOND) /* may be counted this long after their version is gone \
			     */

struct reading {
	struct amount amount;
	uint64_t time;
};

struct count_key count_key_of(const struct tally_record *record, uint32_t which)
{
	struct count_key key = { .network = record->network, .which = which };

	memcpy(key.group, &record->group, sizeof(key.group));
	memcpy(key.source, &record->source, sizeof(key.source));
	return key;
}

static struct sent_flow *flow_for(struct sent_flows *sent, struct count_key key)
{
	struct sent_flow *flow;
	bool added;

	key.which = 0;
	flow = map_put(&sent->flows, &key, sizeof(key), sizeof(*flow), &added);
	if (added)
		flow->last_sent = sent->now;
	return flow;
}

static struct flow_peer *peer_for(const struct sent_flows *sent, struct sent_flow *flow,
				  uint16_t id)
{
	bool added;
	struct flow_peer *peer = map_put(&flow->peers, &id, sizeof(id), sizeof(*peer), &added);

	if (added)
		*peer = (struct flow_peer){ .id = id,
					    .ledger.began = sent->before,
					    .loss.peer = id };
	peer->last_sent = sent->now;
	return peer;
}

/* What was sent meanwhile cannot be put down to any receiver, so each ledger starts adrift. */
static void take_note(void *context, const struct count_key *key, const void *value)
{
	const struct flow_note *note = value;
	struct sent_flow *flow;

	if (key->which < SENT_HERE)
		return;
	flow = flow_for(context, *key);
	flow->notes = MAX(flow->notes, key->which - SENT_HERE + 1UL);
	if (key->which == SENT_HERE)
		flow->earlier = (struct amount){ (int64_t)note->packets, (int64_t)note->data };
	for (int i = 0; i < RECEIVERS_PER_NOTE && note->loss[i].peer; i++) {
		struct flow_peer *peer = peer_for(context, flow, note->loss[i].peer);

		peer->loss = note->loss[i];
		peer->ledger.lost_before = peer->loss.packets;
		peer->ledger.adrift = true;
	}
}

static void add(struct amount *sum, struct amount more)
{
	sum->packets += more.packets;
	sum->data += more.data;
}

static void share_out(struct sent_flows *sent, struct sent_flow *flow, uint32_t number,
		      const struct version *version, struct amount more)
{
	const struct topology *topology = sent->context->topology;
	bool latest = !version->retired || flow->last_sent != sent->now || !flow->version;
	size_t others = 0;

	if (!agents_talk(topology) || !own_id(sent->context) ||
	    version->subdomain != topology->overlay.subdomain->id)
		return;
	for (size_t i = 0; i < version->count; i++) {
		struct flow_peer *peer;

		if (other_router(sent->context, version->ids[i]) == NONE)
			continue;
		peer = peer_for(sent, flow, version->ids[i]);
		add(&peer->ledger.sent, more);
		peer->version = latest ? number : peer->version;
		others++;
	}
	if (!latest)
		return;
	flow->changed |= flow->version != number;
	flow->version = number;
	flow->by_relays =
		topology->fanout && others > (topology->zone_count ? 1 : topology->fanout);
}

static void take_count(void *context, const struct count_key *key, const void *value)
{
	struct sent_flows *sent = context;
	const struct version *version = version_find(key->which);
	struct reading *last = map_put(&sent->counts, key, sizeof(*key), sizeof(*last), NULL);
	struct sent_flow *flow = flow_for(sent, *key);
	const struct count *count = value;
	struct amount total = { (int64_t)count->packets, (int64_t)count->data };

	/* A packet is added to one count and then to the other. */
	if (total.data != last->amount.data || total.packets != last->amount.packets) {
		if (version)
			share_out(sent, flow, key->which, version,
				  (struct amount){ total.packets - last->amount.packets,
						   total.data - last->amount.data });
		flow->last_sent = sent->now;
		flow->entropy = count->entropy;
		flow->tos = count->tos;
		flow->longest = MAX(flow->longest, count->longest);
	}
	*last = (struct reading){ total, sent->now };
	if (version && sent->now - flow->last_sent < FORGET_AFTER)
		return;
	add(&flow->earlier, total);
	flow->changed = true;
	counts_remove(sent->context->router->live, MAP_SENT, key);
	map_remove(&sent->counts, last);
}

static void remove_notes(const struct sent_flows *sent, struct sent_flow *flow, size_t keep)
{
	struct count_key key = *(const struct count_key *)map_key(flow);

	for (key.which = SENT_HERE + keep; key.which < SENT_HERE + flow->notes; key.which++)
		counts_remove(sent->context->router->live, MAP_FLOW_NOTES, &key);
	flow->notes = keep;
}

bool sent_flows_read(struct sent_flows *sent)
{
	const struct dataplane *dp = sent->context->router->live;
	bool waiting;

	sent->before = sent->now ?: now_ns();
	sent->now = now_ns();
	if (!sent->loaded)
		counts_each(dp, MAP_FLOW_NOTES, take_note, sent);
	sent->loaded = true;
	counts_each(dp, MAP_SENT, take_count, sent);
	/* Those that are forgotten now leave the map at the next reading. */
	waiting = versions_forget(sent->before - LAST_PACKETS);
	EACH_VALUE(struct reading, reading, &sent->counts) {
		if (reading->time != sent->now) /* the router was detached and made again */
			map_remove(&sent->counts, reading);
		else
			waiting |=
				!version_find(((const struct count_key *)map_key(reading))->which);
	}
	EACH_VALUE(struct sent_flow, flow, &sent->flows) {
		if (sent->now - flow->last_sent < FORGET_AFTER)
			continue;
		remove_notes(sent, flow, 0);
		map_free(&flow->peers);
		map_remove(&sent->flows, flow);
	}
	return waiting;
}

void sent_flow_recount(struct sent_flow *flow, struct flow_peer *peer)
{
	uint64_t lost = ledger_lost(&peer->ledger, flow->longest);
	bool known = peer->ledger.heard ? !peer->ledger.adrift || peer->ledger.unreviewed :
					  peer->loss.known;

	flow->changed |= lost != peer->loss.packets || known != peer->loss.known;
	peer->loss.packets = lost;
	peer->loss.known = known;
}

void sent_flow_write(const struct sent_flows *sent, struct sent_flow *flow)
{
	const struct dataplane *dp = sent->context->router->live;
	struct flow_note note = { .packets = flow->earlier.packets, .data = flow->earlier.data };
	struct count_key key = *(const struct count_key *)map_key(flow);
	int used = 0;

	key.which = SENT_HERE;
	EACH_VALUE(struct flow_peer, peer, &flow->peers) {
		if (!receives(flow, peer)) {
			if (sent->now - peer->last_sent > FORGET_AFTER)
				map_remove(&flow->peers, peer);
			continue;
		}
		if (used == RECEIVERS_PER_NOTE) {
			flow_note_put(dp, &key, &note);
			note = (struct flow_note){ 0 };
			key.which++;
			used = 0;
		}
		note.loss[used++] = peer->loss;
	}
	flow_note_put(dp, &key, &note);
	remove_notes(sent, flow, key.which - SENT_HERE + 1);
	flow->changed = false;
}

void sent_flows_free(struct sent_flows *sent)
{
	EACH_VALUE(struct sent_flow, flow, &sent->flows)
		map_free(&flow->peers);
	map_free(&sent->flows);
	map_free(&sent->counts);
}
