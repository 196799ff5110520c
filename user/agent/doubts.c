#include "agent/doubts.h"

#include <stdlib.h>

#include "agent/trial.h"
#include "router/health.h"
#include "tables/tree.h"
#include "util/log.h"

#define NEWS_LAG (500 * MILLISECOND) /* a loss that is told now may be as old as this */
#define FIRST_WAIT (2 * SECOND)
#define LONGEST_WAIT (30 * SECOND) /* between trials, which cost nobody a packet */
#define FORGIVEN_AFTER (120 * SECOND)

/* Marks cannot show all faults, such as a relay that is too slow for the flow itself. */
#define RELAPSE_WITHIN (3 * SECOND)
#define RELAPSE_FACTOR 15
#define LONGEST_RELAPSE_WAIT (3600 * SECOND)

struct doubts {
	const struct context *context;
	struct liveness *liveness;
	const struct sent_flows *sent;
	struct trial *trial; /* NULL unless one runs */
	struct timer next_trial;
	uint64_t last_probed, last_review, last_pardon, pardon_wait;
};

#define EACH_PEER(item, doubts) \
	EACH_VALUE(struct peer, item, &(doubts)->context->router->health.peers)

static struct peer *peer_with(const struct doubts *doubts, unsigned int id)
{
	const struct topology *topology = doubts->context->topology;
	uint32_t node = topology->fanout ? other_router(doubts->context, id) : NONE;

	return node == NONE ?
		       NULL :
		       health_find(doubts->context->router, topology->nodes.at[node].id, NULL);
}

static bool was_in_tree(const struct peer *peer, uint64_t now)
{
	return peer && (peer->in_tree || now - peer->left_tree < NEWS_LAG);
}

static void set_standing(const struct doubts *doubts, struct peer *peer, enum standing standing)
{
	bool news = (peer->standing == TRUSTED) != (standing == TRUSTED);

	peer->standing = standing;
	liveness_admit(doubts->liveness, peer);
	if (!news)
		return;
	peer->doubt.changed = now_ns();
	health_note(doubts->context->router, peer);
}

static void try_later(struct doubts *doubts, struct peer *peer, uint64_t wait)
{
	peer->doubt.next_trial = now_ns() + wait;
	set_standing(doubts, peer, DOUBTED);
	timer_by(&doubts->next_trial, peer->doubt.next_trial);
}

static void doubt(struct doubts *doubts, struct peer *peer, const char *why)
{
	struct doubt *doubt = &peer->doubt;
	uint64_t trusted_for = now_ns() - doubt->changed;

	if (!doubt->wait || trusted_for > FORGIVEN_AFTER)
		doubt->wait = FIRST_WAIT;
	else if (trusted_for < RELAPSE_WITHIN && !doubt->pardoned)
		doubt->wait = MIN(doubt->wait * RELAPSE_FACTOR, LONGEST_RELAPSE_WAIT);
	else
		doubt->wait = MIN(2 * doubt->wait, LONGEST_WAIT);
	doubt->pardoned = false;
	/* The others get new relays now, and those may have failed too. */
	if (now_ns() - doubts->last_probed > NEWS_LAG) {
		doubts->last_probed = now_ns();
		liveness_confirm(doubts->liveness);
	}
	log_info("\"%s\" %s, and gets its own copies for now", peer_name(peer)->neighbor, why);
	try_later(doubts, peer, doubt->wait);
}

void doubts_loss(struct doubts *doubts, unsigned int id)
{
	struct peer *peer = peer_with(doubts, id);
	uint64_t now = now_ns();

	if (!peer)
		return;
	if (peer->standing != TRUSTED && now - peer->doubt.changed > NEWS_LAG)
		peer->doubt.lost_directly = now;
	else if (peer->standing == TRUSTED && was_in_tree(peer, now) &&
		 !(peer->doubt.pardoned && now - peer->doubt.changed < NEWS_LAG))
		doubt(doubts, peer, "has lost packets");
}

void doubts_mute(struct doubts *doubts, unsigned int id)
{
	struct peer *peer = peer_with(doubts, id);

	if (!peer)
		return;
	peer->doubt.mute = true;
	if (peer->in_tree)
		doubt(doubts, peer, "does not say what it receives");
}

void doubts_hear(struct doubts *doubts, unsigned int id, const struct tally_header *receipt)
{
	struct peer *peer = peer_with(doubts, id);

	if (doubts->trial)
		trial_hear(doubts->trial, id, receipt);
	if (!peer || !peer->doubt.mute)
		return;
	peer->doubt.mute = false;
	if (peer->standing == DOUBTED)
		timer_by(&doubts->next_trial, peer->doubt.next_trial);
}

/* If most hosts lose their own copies too, we may be making more than our link can take. */
void doubts_review(struct doubts *doubts, size_t receivers)
{
	uint64_t now = now_ns();
	size_t losing = 0;

	if (!doubts->next_trial.at || now - doubts->last_review < NEWS_LAG ||
	    now - doubts->last_pardon < doubts->pardon_wait)
		return;
	doubts->last_review = now;
	EACH_PEER(peer, doubts)
		losing += peer->standing != TRUSTED && now - peer->doubt.lost_directly < SECOND;
	if (losing <= doubts->context->topology->fanout || 2 * losing <= receivers)
		return;
	doubts->pardon_wait = now - doubts->last_pardon > FORGIVEN_AFTER ?
				      FIRST_WAIT :
				      MIN(2 * doubts->pardon_wait, LONGEST_WAIT);
	doubts->last_pardon = now;
	log_info("most hosts lose packets without relays too, so the relays are tried again");
	EACH_PEER(peer, doubts) {
		if (peer->standing == TRUSTED || now - peer->doubt.lost_directly >= SECOND)
			continue;
		peer->doubt.pardoned = true;
		set_standing(doubts, peer, TRUSTED);
	}
}

/*
 * A tree without those that failed is another tree, so the rest need a trial of their own. If only
 * others failed, one of these is to blame as their relay, and chance has to part it from the rest.
 */
static void end_trial(void *context)
{
	struct doubts *doubts = context;
	bool passed = !doubts->trial || trial_passed(doubts->trial, 0), some_failed = false;

	EACH_PEER(peer, doubts)
		some_failed |= !passed && peer->standing == TRIED &&
			       !trial_passed(doubts->trial, peer->bfr_id);
	EACH_PEER(peer, doubts) {
		struct doubt *doubt = &peer->doubt;

		if (peer->standing != TRIED)
			continue;
		if (passed) {
			log_info("\"%s\" is in the relay trees again", peer_name(peer)->neighbor);
			doubt->failed_trials = 0;
			set_standing(doubts, peer, TRUSTED);
		} else if (some_failed && trial_passed(doubts->trial, peer->bfr_id)) {
			try_later(doubts, peer, 0);
		} else {
			uint64_t wait =
				MIN(FIRST_WAIT << MIN(doubt->failed_trials, 4U), LONGEST_WAIT);

			doubt->failed_trials++;
			if (!some_failed)
				wait -= mix32(now_ns()) % (wait / 2 / MILLISECOND) * MILLISECOND;
			try_later(doubts, peer, wait);
		}
	}
	trial_free(doubts->trial);
	doubts->trial = NULL;
	timer_by(&doubts->next_trial, now_ns());
}

static bool is_tried(void *context, unsigned int id)
{
	const struct peer *peer = peer_with(context, id);

	return peer && peer->standing == TRIED;
}

static bool is_in_trial_tree(void *context, unsigned int id)
{
	const struct peer *peer = peer_with(context, id);

	return peer && (peer->in_tree || peer->standing == TRIED);
}

/* Those that were doubted at about one time are tried together. */
static void start_trial(void *context)
{
	struct doubts *doubts = context;
	uint64_t now = now_ns(), next = UINT64_MAX;
	bool any = false;

	EACH_PEER(peer, doubts) {
		if (peer->standing != DOUBTED || peer->doubt.mute)
			continue;
		if (peer->doubt.next_trial <= now + NEWS_LAG &&
		    (doubts->trial || !peer_may_relay(peer) ||
		     now - peer->doubt.lost_directly < SECOND))
			next = MIN(next, now + SECOND);
		else if (peer->doubt.next_trial > now + NEWS_LAG)
			next = MIN(next, peer->doubt.next_trial);
		else
			set_standing(doubts, peer, TRIED);
		any |= peer->standing == TRIED;
	}
	timer_at(&doubts->next_trial, next == UINT64_MAX ? 0 : next);
	if (!any)
		return;
	doubts->trial = trial_new(doubts->sent, (struct trial_owner){ is_tried, is_in_trial_tree,
								      end_trial, doubts });
	if (!doubts->trial)
		end_trial(doubts);
}

static void find_relays(const struct doubts *doubts, struct sent_flow *flow, uint64_t now)
{
	const struct topology *topology = doubts->context->topology;
	const struct subdomain *sd = topology->overlay.subdomain;
	struct flow in_tree = { .ingress = doubts->context->node, .subdomain = sd };
	struct tree tree = { 0 };

	in_tree.receivers.at = xcalloc(map_count(&flow->peers), sizeof(uint32_t));
	EACH_VALUE(struct flow_peer, peer, &flow->peers) {
		peer->via = 0;
		if (flow->by_relays && receives(flow, peer) &&
		    was_in_tree(peer_with(doubts, peer->id), now))
			in_tree.receivers.at[in_tree.receivers.count++] = sd->node_of[peer->id];
	}
	if (in_tree.receivers.count)
		tree_follow(topology, &in_tree, flow->entropy, &tree);
	EACH(hop, tree.hops) {
		uint16_t id = node_bfr_id(topology, hop->to, sd);
		struct flow_peer *peer = map_get(&flow->peers, &id, sizeof(id));

		if (peer && hop->from != in_tree.ingress)
			peer->via = node_bfr_id(topology, hop->from, sd);
	}
	tree_free(&tree);
	free(in_tree.receivers.at);
	flow->via_found = now;
}

uint16_t doubts_last_relay(const struct doubts *doubts, struct sent_flow *flow,
			   const struct flow_peer *peer)
{
	uint64_t now = now_ns();

	if (now - flow->via_found > NEWS_LAG)
		find_relays(doubts, flow, now);
	return peer->via;
}

struct doubts *doubts_new(const struct context *context, struct liveness *liveness,
			  const struct sent_flows *sent)
{
	struct doubts *doubts = xcalloc(1, sizeof(*doubts));

	*doubts = (struct doubts){ .context = context, .liveness = liveness, .sent = sent };
	timer_init(&doubts->next_trial, context->events, start_trial, doubts);
	timer_in(&doubts->next_trial, FIRST_WAIT); /* for those that the last agent doubted */
	return doubts;
}

void doubts_free(struct doubts *doubts)
{
	trial_free(doubts->trial);
	timer_free(&doubts->next_trial);
	free(doubts);
}
