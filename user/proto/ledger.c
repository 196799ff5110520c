#include "proto/ledger.h"

#include "util/clock.h"
#include "util/memory.h"

#define AFTERMATH (500 * MILLISECOND) /* of a loss */

static struct amount less(struct amount a, struct amount b)
{
	return (struct amount){ a.packets - b.packets, a.data - b.data };
}

/* The receiver's count has started from 0 again, or this is the first that we hear of it. */
static void follow_new_count(struct ledger *ledger, uint64_t uptime, uint64_t now)
{
	if (uptime < now - (ledger->heard ?: ledger->began) || (ledger->heard && !ledger->settled))
		ledger->adrift = true;
	else if (ledger->heard)
		ledger->offset = less(ledger->told, ledger->missing);
}

void ledger_expect_haste(struct ledger *ledger)
{
	if (ledger->unanswered)
		ledger->agreeing = 0;
	if (ledger->unanswered++ >= AGREEING)
		ledger->suspected = (struct amount){ 0 };
}

bool ledger_take_hasty(struct ledger *ledger, const struct tally_record *receipt)
{
	struct amount least = less(less(receipt->sent, receipt->got), ledger->offset);

	if (!ledger->heard || ledger->adrift || receipt->born != ledger->born ||
	    !ledger->unanswered)
		return false;
	ledger->unanswered = 0;
	ledger->hasty[ledger->agreeing++ % AGREEING] = least;
	for (int i = 0; i < AGREEING; i++)
		least = ledger->hasty[i].data < least.data ? ledger->hasty[i] : least;
	if (ledger->agreeing < AGREEING || least.data <= ledger->suspected.data)
		return false;
	ledger->suspected = least;
	return least.data > MAX(ledger->missing.data, ledger->excused);
}

bool ledger_take(struct ledger *ledger, const struct tally_record *receipt, uint64_t uptime,
		 uint64_t now)
{
	struct amount at_least;

	if (!ledger->heard || receipt->born != ledger->born)
		follow_new_count(ledger, uptime, now);
	ledger->adrift |= receipt->uncounted || receipt->sent.data > ledger->sent.data;
	ledger->heard = now;
	ledger->told = receipt->sent;
	ledger->got = receipt->got;
	ledger->born = receipt->born;
	ledger->unreviewed = !receipt->uncounted;
	ledger->settled = false;
	at_least = less(less(ledger->told, ledger->got), ledger->offset);
	if (ledger->adrift || at_least.data <= ledger->missing.data)
		return false;
	ledger->missing = at_least;
	if (at_least.data <= ledger->excused)
		return false;
	ledger->last_news = now;
	return true;
}

void ledger_review(struct ledger *ledger, unsigned int longest)
{
	struct amount at_most = less(less(ledger->sent, ledger->got), ledger->offset);

	if (!ledger->unreviewed)
		return;
	if (ledger->adrift)
		ledger->lost_before = ledger_lost(ledger, longest);
	/* More than was sent may have arrived: an earlier agent's packets, or libbier's. */
	if (ledger->adrift || at_most.data <= 0) {
		ledger->offset = less(ledger->sent, ledger->got);
		ledger->agreeing = 0;
		at_most = (struct amount){ 0 };
	}
	if (at_most.data <= ledger->missing.data)
		ledger->missing = at_most;
	if (at_most.data <= ledger->suspected.data)
		ledger->suspected = at_most;
	if (at_most.data < ledger->excused || ledger->heard - ledger->last_news < AFTERMATH)
		ledger->excused = at_most.data;
	ledger->settled = ledger->told.data == ledger->sent.data;
	ledger->adrift = ledger->unreviewed = false;
}

int64_t ledger_due(const struct ledger *ledger)
{
	return ledger->sent.data - ledger->offset.data - ledger->missing.data;
}

uint64_t ledger_lost(const struct ledger *ledger, unsigned int longest)
{
	struct amount lost =
		ledger->suspected.data > ledger->missing.data ? ledger->suspected : ledger->missing;
	int64_t size = MAX(longest, 1), fewest = (lost.data + size - 1) / size;

	return ledger->lost_before + (fewest ? MAX(lost.packets, fewest) : 0);
}
