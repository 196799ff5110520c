/*
 * Takes a host out of the relay trees when it loses packets, or cannot say whether it does. It
 * comes back after a trial, in which marks have reached every host of the trees that it would join.
 * A host's standing is kept with the rest of its health, so the next agent goes on from it.
 */
#ifndef AGENT_DOUBTS_H
#define AGENT_DOUBTS_H

#include "agent/liveness.h"
#include "agent/sent_flows.h"

struct doubts *doubts_new(const struct context *context, struct liveness *liveness,
			  const struct sent_flows *sent);
void doubts_free(struct doubts *doubts);

/* These three are about a receiver, by its BFR-id. */
void doubts_loss(struct doubts *doubts, unsigned int id);
void doubts_mute(struct doubts *doubts, unsigned int id);
void doubts_hear(struct doubts *doubts, unsigned int id, const struct tally_header *receipt);
/* Every so often while flows run. `receivers` is how many hosts they go to. */
void doubts_review(struct doubts *doubts, size_t receivers);
/* The host that has lately passed the flow to this one; 0 if we did. */
uint16_t doubts_last_relay(const struct doubts *doubts, struct sent_flow *flow,
			   const struct flow_peer *peer);

#endif
