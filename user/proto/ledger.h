/*
 * A sender's account of one flow with one receiver. No I/O, and no clock but the times it is given.
 *
 * The two ends cannot read their counts at one instant. But the receiver reads its own after the
 * count in the tally, and before the sender's next reading. So what is missing lies between two
 * differences, which meet when the flow pauses. The lower one is called a loss.
 *
 * While the receiver waits for late packets, newer ones arrive and hide as many lost ones. So it
 * also answers some tallies in haste, and a shortfall that several such answers agree on is
 * suspected.
 */
#ifndef PROTO_LEDGER_H
#define PROTO_LEDGER_H

#include "proto/tally.h"

#define AGREEING 3

struct ledger {
	uint64_t began;	       /* no packet in `sent` is older */
	struct amount sent;    /* the caller adds to it */
	struct amount offset;  /* sent less received, were nothing missing */
	struct amount missing; /* since `offset` was last found anew */
	uint64_t lost_before;  /* that time */
	bool adrift;	       /* `offset` is to be found anew, as an end has lost count */
	uint64_t last_news;
	int64_t excused; /* data that may have been lost by then, though it shows only later */

	struct amount hasty[AGREEING], suspected;
	unsigned int agreeing,
		unanswered; /* hasty answers in a row; requests for one since the last */

	/* From the last receipt. */
	uint64_t heard; /* 0: there has been none */
	struct amount told, got;
	uint32_t born;
	bool unreviewed;
	bool settled; /* nothing more had been sent by the review */
};

/* Before a tally asks for a hasty answer. */
void ledger_expect_haste(struct ledger *ledger);
/* Returns whether it raises what is suspected. */
bool ledger_take_hasty(struct ledger *ledger, const struct tally_record *receipt);
/* Returns whether it shows a new loss. */
bool ledger_take(struct ledger *ledger, const struct tally_record *receipt, uint64_t uptime,
		 uint64_t now);
/* After `sent` has been read again. `longest` is as for ledger_lost(). */
void ledger_review(struct ledger *ledger, unsigned int longest);
/* See `due` in struct tally_record. */
int64_t ledger_due(const struct ledger *ledger);
/* In packets. If a router has fragmented some, only the data and the longest packet tell. */
uint64_t ledger_lost(const struct ledger *ledger, unsigned int longest);

#endif
