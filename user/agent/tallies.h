/*
 * Checks that what this router sends arrives. It tells each receiver how much of each flow it was
 * sent, and enters the receipts in the ledgers. While nothing is sent, it sleeps.
 */
#ifndef AGENT_TALLIES_H
#define AGENT_TALLIES_H

#include "agent/liveness.h"
#include "proto/tally.h"

/* Before the first update, as it has to know the receivers of every entry in `flows`. */
struct tallies *tallies_new(const struct context *context, struct liveness *liveness);
void tallies_free(struct tallies *tallies);
/* After an update, or a change to some flow's receivers. */
void tallies_updated(struct tallies *tallies);
/* Any of the three messages. `from` is a BFR-id in our tables, or 0 if it came by a relay. */
void tallies_take(struct tallies *tallies, unsigned int from, struct tally_reader message);

#endif
