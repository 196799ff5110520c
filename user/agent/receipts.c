#include "agent/receipts.h"

#include <stdlib.h>
#include <string.h>

#include "agent/sent_flows.h"
#include "dataplane/counts.h"

#define MOST_WAITING 4096 /* tallies, and trials */
#define SWEEP_INTERVAL (30 * SECOND)
#define FORGET_AFTER (300 * SECOND)

/* A count that is short is read again, as packets that take relays can come later than a tally. */
enum look { ON_ARRIVAL, IN_HASTE, AT_LAST };
static const uint64_t wait_after[] = {
	[ON_ARRIVAL] = 2 * MILLISECOND, [IN_HASTE] = 38 * MILLISECOND
};

struct waiting {
	uint64_t due;
	unsigned int from;
	struct tally_reader tally;
	uint8_t records[];
};

struct activity {
	uint64_t packets, changed, seen;
};

struct trial_marks {
	uint32_t count;
	uint64_t began;
};

struct receipts {
	const struct context *context;
	uint64_t started, serial, now;
	struct map waiting[AT_LAST]; /* after each look, by serial number, and so in order */
	struct map marks;	     /* by trial */
	struct map activity;	     /* by struct count_key */
	struct timer check, sweep;
};

/* BI6 has no BFIR-id. */
static struct count_key key_for(const struct receipts *receipts, const struct tally_reader *tally,
				const struct tally_record *record)
{
	return count_key_of(record, is_bi6(receipts->context->topology->overlay.subdomain) ?
					    0 :
					    tally->header.bfr_id);
}

/* The sender does the accounts. We only show its result. */
static void note_loss(const struct dataplane *dp, const struct count_key *key, unsigned int from,
		      const struct tally_record *record)
{
	struct flow_note note = flow_note_get(dp, key);
	struct loss_note *loss = note.loss;

	if (loss->known && loss->packets == record->lost && loss->peer == from)
		return;
	*loss = (struct loss_note){ record->lost,
				    record->lost > loss->packets ? now_ns() : loss->last, from,
				    record->relay, true };
	flow_note_put(dp, key, &note);
}

/* Returns false if some count is short, and the tally needs another look. */
static bool answer(struct receipts *receipts, unsigned int from, struct tally_reader tally,
		   enum look look)
{
	const struct dataplane *dp = receipts->context->router->live;
	const struct trial_marks *marks =
		map_get(&receipts->marks, &tally.header.trial, sizeof(uint32_t));
	struct tally_header header = {
		.kind = RECEIPT,
		.trial = tally.header.trial,
		.marks = marks ? marks->count : 0,
		.uptime_ms = MIN((now_ns() - receipts->started) / MILLISECOND, UINT32_MAX)
	};
	struct tally_writer full = { 0 }, hasty = { 0 };
	struct tally_record record;
	bool done = true;

	while (dp && tally_next(&tally, &record)) {
		struct count_key key = key_for(receipts, &tally, &record);
		struct count count;
		bool is_short;

		record.uncounted = !received_get(dp, &key, &count);
		record.got = (struct amount){ (int64_t)count.packets, (int64_t)count.data };
		record.born = count.born;
		if (look == ON_ARRIVAL && !record.uncounted &&
		    (record.wants_receipt || record.hasty || record.lost))
			note_loss(dp, &key, from, &record);
		is_short = record.got.data < record.due;
		done &= !is_short || look == AT_LAST;
		if (is_short && record.hasty && look == IN_HASTE)
			tally_add(&hasty, RECEIPT, &record, sizeof(hasty.packet));
		record.hasty = false;
		if (is_short || record.wants_receipt)
			tally_add(&full, RECEIPT, &record, sizeof(full.packet));
	}
	if (hasty.size || (done && (full.size || tally.header.wants_receipt)))
		send_tally(receipts->context, header, done ? &full : &hasty, &(uint16_t){ from },
			   1);
	return done;
}

static void look_at_tally(struct receipts *receipts, unsigned int from, struct tally_reader tally,
			  enum look look)
{
	size_t size = tally.end - tally.next;
	struct waiting *waiting;

	if (!agents_talk(receipts->context->topology) || answer(receipts, from, tally, look) ||
	    look == AT_LAST || map_count(&receipts->waiting[look]) >= MOST_WAITING)
		return;
	receipts->serial++;
	waiting = map_put(&receipts->waiting[look], &receipts->serial, sizeof(receipts->serial),
			  sizeof(*waiting) + size, NULL);
	*waiting = (struct waiting){ now_ns() + wait_after[look],
				     from,
				     { tally.header, waiting->records, waiting->records + size } };
	memcpy(waiting->records, tally.next, size);
	timer_by(&receipts->check, waiting->due);
}

static void check_waiting(void *context)
{
	struct receipts *receipts = context;

	for (enum look last = ON_ARRIVAL; last < AT_LAST; last++) {
		EACH_VALUE(struct waiting, waiting, &receipts->waiting[last]) {
			if (waiting->due > now_ns()) {
				timer_by(&receipts->check, waiting->due);
				break;
			}
			look_at_tally(receipts, waiting->from, waiting->tally, last + 1);
			map_remove(&receipts->waiting[last], waiting);
		}
	}
}

void receipts_take_tally(struct receipts *receipts, unsigned int from, struct tally_reader tally)
{
	receipts_wake(receipts);
	look_at_tally(receipts, from, tally, ON_ARRIVAL);
}

void receipts_take_mark(struct receipts *receipts, uint32_t trial)
{
	struct trial_marks *marks =
		map_put(&receipts->marks, &trial, sizeof(trial), sizeof(*marks), NULL);

	if (!marks->count++)
		marks->began = now_ns();
	if (map_count(&receipts->marks) > MOST_WAITING)
		map_remove(&receipts->marks, map_first(&receipts->marks));
	receipts_wake(receipts);
}

static void look_at_count(void *context, const struct count_key *key, const void *value)
{
	struct receipts *receipts = context;
	const struct dataplane *dp = receipts->context->router->live;
	const struct count *count = value;
	bool added;
	struct activity *activity =
		map_put(&receipts->activity, key, sizeof(*key), sizeof(*activity), &added);

	if (added || activity->packets != count->packets)
		*activity =
			(struct activity){ .packets = count->packets, .changed = receipts->now };
	/* A flow of which nothing arrives is still going on. */
	if (receipts->now - activity->changed >= FORGET_AFTER &&
	    receipts->now - flow_note_get(dp, key).loss->last >= FORGET_AFTER) {
		counts_remove(dp, MAP_RECEIVED, key);
		counts_remove(dp, MAP_FLOW_NOTES, key);
	} else {
		activity->seen = receipts->now;
	}
}

static void sweep(void *context)
{
	struct receipts *receipts = context;

	receipts->now = now_ns();
	if (receipts->context->router->live)
		counts_each(receipts->context->router->live, MAP_RECEIVED, look_at_count, receipts);
	EACH_VALUE(struct activity, activity, &receipts->activity)
		if (activity->seen != receipts->now)
			map_remove(&receipts->activity, activity);
	EACH_VALUE(struct trial_marks, marks, &receipts->marks)
		if (receipts->now - marks->began > SWEEP_INTERVAL)
			map_remove(&receipts->marks, marks);
	if (map_count(&receipts->activity) || map_count(&receipts->marks))
		receipts_wake(receipts);
}

void receipts_wake(struct receipts *receipts)
{
	receipts->started = receipts->started ?: now_ns();
	timer_by(&receipts->sweep, now_ns() + SWEEP_INTERVAL);
}

struct receipts *receipts_new(const struct context *context)
{
	struct receipts *receipts = xcalloc(1, sizeof(*receipts));

	receipts->context = context;
	timer_init(&receipts->check, context->events, check_waiting, receipts);
	timer_init(&receipts->sweep, context->events, sweep, receipts);
	return receipts;
}

void receipts_free(struct receipts *receipts)
{
	timer_free(&receipts->check);
	timer_free(&receipts->sweep);
	for (enum look last = ON_ARRIVAL; last < AT_LAST; last++)
		map_free(&receipts->waiting[last]);
	map_free(&receipts->marks);
	map_free(&receipts->activity);
	free(receipts);
}
