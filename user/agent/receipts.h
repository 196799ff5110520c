/*
 * A receiver's part in checking delivery: it compares each tally with its own count, and answers if
 * that falls short or the sender asks. It holds a tally only while late packets may yet arrive.
 */
#ifndef AGENT_RECEIPTS_H
#define AGENT_RECEIPTS_H

#include "agent/context.h"
#include "proto/tally.h"

struct receipts *receipts_new(const struct context *context);
void receipts_free(struct receipts *receipts);
/* `from` is the sender's BFR-id in our tables. */
void receipts_take_tally(struct receipts *receipts, unsigned int from, struct tally_reader tally);
void receipts_take_mark(struct receipts *receipts, uint32_t trial);
/* There may be new flows, whose counts will have to be removed one day. */
void receipts_wake(struct receipts *receipts);

#endif
