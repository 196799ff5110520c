/*
 * The flows that enter the domain here, each with a ledger for every receiver. They are filled from
 * the map `sent`, and last until a flow has been quiet for six minutes. Their losses are written
 * through to `flow_notes`, for the commands and for the next agent.
 */
#ifndef AGENT_SENT_FLOWS_H
#define AGENT_SENT_FLOWS_H

#include "agent/context.h"
#include "proto/ledger.h"

struct flow_peer {
	uint16_t id;
	uint32_t version; /* the last that it was sent a packet by */
	uint64_t last_sent;
	struct ledger ledger;
	struct loss_note loss;
	uint16_t via; /* its last relay, when that was last worked out */

	/* The last tally. */
	uint64_t told_at, told_lost;
	int64_t told_data;
};

struct sent_flow {
	struct map peers; /* by BFR-id */
	uint32_t version; /* of its last packet */
	uint64_t last_sent, next_look, via_found;
	bool by_relays; /* it has enough receivers for a tree */
	uint32_t entropy, longest, tos;
	struct amount earlier; /* see struct flow_note */
	size_t notes;	       /* that it has in the kernel */
	bool changed;	       /* since they were written */
};

struct sent_flows {
	const struct context *context;
	struct map flows;     /* struct count_key, with no `which`, to struct sent_flow */
	struct map counts;    /* struct count_key to the last reading */
	uint64_t now, before; /* the last two readings */
	bool loaded;
};

/* Its last packet went to this one. */
static inline bool receives(const struct sent_flow *flow, const struct flow_peer *peer)
{
	return peer->version == flow->version;
}

struct count_key count_key_of(const struct tally_record *record, uint32_t which);
/* Returns whether it has to be called again soon, even if nothing more is sent. */
bool sent_flows_read(struct sent_flows *sent);
/* After its ledger has changed. */
void sent_flow_recount(struct sent_flow *flow, struct flow_peer *peer);
void sent_flow_write(const struct sent_flows *sent, struct sent_flow *flow);
void sent_flows_free(struct sent_flows *sent);

#endif
