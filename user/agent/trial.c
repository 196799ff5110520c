#include "agent/trial.h"

#include <stdlib.h>

#include "tables/impose.h"

#define STEP (20 * MILLISECOND)
#define MARKING_STEPS 50 /* a link that loses one packet in ten passes once in 200 trials */
#define STEPS_PER_ASK 5
#define ASKS 5
#define MOST_FLOWS 1000 /* in one trial */

struct marked_flow {
	uint32_t entropy, longest, tos;
	uint16_t *ids;
	size_t count;
};

struct marked_host {
	uint32_t sent, got;
};

struct trial {
	const struct context *context;
	struct trial_owner owner;
	uint32_t number;
	VECTOR(struct marked_flow) flows;
	struct map hosts; /* by BFR-id */
	unsigned int steps;
	struct timer timer;
};

static void send_mark(struct trial *trial, const struct marked_flow *flow)
{
	send_marked(trial->context, trial->number, flow->entropy, flow->tos, flow->longest,
		    flow->ids, flow->count);
	for (size_t i = 0; i < flow->count; i++)
		((struct marked_host *)map_put(&trial->hosts, &flow->ids[i], sizeof(uint16_t),
					       sizeof(struct marked_host), NULL))
			->sent++;
}

static void ask_for_marks(const struct trial *trial)
{
	struct tally_header header = { .kind = TALLY,
				       .wants_receipt = true,
				       .trial = trial->number };
	struct tally_writer writer = { 0 };

	EACH_VALUE(struct marked_host, host, &trial->hosts)
		if (host->got < host->sent)
			send_tally(trial->context, header, &writer, map_key(host), 1);
}

/* The flows take turns, and each gets one mark at least. */
static void step(void *context)
{
	struct trial *trial = context;
	size_t per_step = (trial->flows.count + MARKING_STEPS - 1) / MARKING_STEPS;
	unsigned int steps = trial->steps++;

	if (steps >= MARKING_STEPS &&
	    (trial_passed(trial, 0) || steps == MARKING_STEPS + ASKS * STEPS_PER_ASK)) {
		trial->owner.ended(trial->owner.context);
		return;
	}
	for (size_t i = 0; steps < MARKING_STEPS && i < per_step; i++)
		send_mark(trial, &trial->flows.at[(steps * per_step + i) % trial->flows.count]);
	if (steps >= MARKING_STEPS && (steps - MARKING_STEPS) % STEPS_PER_ASK == 0)
		ask_for_marks(trial);
	timer_in(&trial->timer, STEP);
}

/* Hosts outside the tree get their own copies, and make no difference to it. */
static void add_flow(struct trial *trial, const struct sent_flow *flow)
{
	const struct trial_owner *owner = &trial->owner;
	uint32_t *ids = xcalloc(map_count(&flow->peers), sizeof(*ids));
	bool concerned = false;
	size_t count = 0;

	EACH_VALUE(struct flow_peer, peer, &flow->peers) {
		if (!receives(flow, peer) || !owner->is_in_tree(owner->context, peer->id))
			continue;
		ids[count++] = peer->id;
		concerned = concerned || owner->is_tried(owner->context, peer->id);
	}
	if (concerned) {
		struct marked_flow *marked = PUSH(trial->flows);

		sort_ids(ids, &count);
		*marked = (struct marked_flow){ flow->entropy, flow->longest, flow->tos,
						xcalloc(count, sizeof(uint16_t)), count };
		for (size_t i = 0; i < count; i++)
			marked->ids[i] = ids[i];
	}
	free(ids);
}

struct trial *trial_new(const struct sent_flows *sent, struct trial_owner owner)
{
	struct trial *trial = xcalloc(1, sizeof(*trial));

	*trial = (struct trial){ .context = sent->context,
				 .owner = owner,
				 .number = mix32(now_ns()) | 1 };
	timer_init(&trial->timer, sent->context->events, step, trial);
	EACH_VALUE(struct sent_flow, flow, &sent->flows)
		if (flow->by_relays && trial->flows.count < MOST_FLOWS)
			add_flow(trial, flow);
	timer_in(&trial->timer, 0);
	if (trial->flows.count)
		return trial;
	trial_free(trial);
	return NULL;
}

void trial_hear(struct trial *trial, uint16_t id, const struct tally_header *receipt)
{
	struct marked_host *host = map_get(&trial->hosts, &id, sizeof(id));

	if (host && receipt->trial == trial->number)
		host->got = MAX(host->got, receipt->marks);
}

bool trial_passed(const struct trial *trial, uint16_t id)
{
	const struct marked_host *one = map_get(&trial->hosts, &id, sizeof(id));

	if (id)
		return !one || one->got >= one->sent;
	EACH_VALUE(struct marked_host, host, &trial->hosts)
		if (host->got < host->sent)
			return false;
	return true;
}

void trial_free(struct trial *trial)
{
	if (!trial)
		return;
	EACH(flow, trial->flows)
		free(flow->ids);
	free(trial->flows.at);
	map_free(&trial->hosts);
	timer_free(&trial->timer);
	free(trial);
}
