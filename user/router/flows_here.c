#include "router/flows_here.h"

#include <stdlib.h>

#include "util/clock.h"
#include "util/log.h"

#define SAME_TIME (2 * SECOND) /* within which two receivers tell of one loss */
#define DEEPEST_TREE 16

int flows_here_read(struct flows_here *out, const struct dataplane *dp)
{
	int error;

	*out = (struct flows_here){ .edges = &dp->edges };
	if (notes_read(dp, &out->notes))
		return -1;
	names_index(&out->names, &out->notes, usual_subdomain(&out->notes));
	out->own_id = json_integer_value(json_object_get(
		noted_subdomain(&out->notes, usual_subdomain(&out->notes)), "bfr_id"));
	error = flow_counts_read(dp, &out->at, &out->count);
	return error ? fail_errno(error, "cannot read the flows' counts") : 0;
}

void flows_here_free(struct flows_here *flows)
{
	flow_counts_free(flows->at, flows->count);
	names_free(&flows->names);
	notes_free(&flows->notes);
	*flows = (struct flows_here){ 0 };
}

struct flow_id flow_id_of(const struct flow_count *flow)
{
	return (struct flow_id){ flow->group, flow->source, flow->network,
				 flow->sent_here ? 0 : flow->sender + 1U };
}

const char *flow_network(const struct flows_here *flows, uint32_t network)
{
	return network ? edges_network(flows->edges, network) ?: "?" : NULL;
}

const char *flow_group_text(struct flows_here *flows, const struct flow_count *flow)
{
	const char *network = flow_network(flows, flow->network);

	return arena_printf(&flows->names.arena, "%s%s%s", ip_text(&flow->group).s,
			    network ? " in " : "", network ?: "");
}

static int by_id(const void *id, const void *receiver)
{
	return *(const uint16_t *)id - ((const struct flow_receiver *)receiver)->bfr_id;
}

/* A relay is a receiver too, so its own count says on which side of it packets were lost. */
static void blame(const struct flow_count *flow, struct flow_damage *damage)
{
	const struct flow_loss *loss = &damage->loss;

	for (int depth = 0; loss->relay && depth < DEEPEST_TREE; depth++) {
		const struct flow_receiver *relay = bsearch(
			&loss->relay, flow->receivers, flow->receiver_count, sizeof(*relay), by_id);
		uint64_t shared;

		damage->hop.via = loss->relay;
		if (!relay || !relay->loss.known)
			return;
		shared = relay->loss.last + SAME_TIME < loss->last ?
				 0 :
				 MIN(relay->loss.packets, loss->packets);
		if (!depth)
			damage->own -= shared;
		if (shared < loss->packets) {
			damage->hop = (struct lossy_hop){ relay->bfr_id, damage->hop.to, 0 };
			return;
		}
		damage->hop = (struct lossy_hop){ damage->sender, relay->bfr_id, 0 };
		loss = &relay->loss;
	}
}

/* Hops that fail apart seldom lose just as many packets. */
static void blame_sender(struct flow_damages *damages)
{
	size_t hops = 0;

	EACH(damage, *damages) {
		if (!damage->loss.packets || damage->loss.packets != damages->at->loss.packets ||
		    damage->hop.from != damage->sender)
			return;
		hops += damage->own != 0;
	}
	for (size_t i = 0; hops > 1 && i < damages->count; i++) {
		damages->at[i].hop = (struct lossy_hop){ .from = damages->at[i].sender };
		damages->at[i].own = i ? 0 : damages->at[i].loss.packets;
	}
}

static struct flow_damage end_to_end(uint16_t sender, uint16_t receiver, struct flow_loss loss)
{
	return (struct flow_damage){
		sender, receiver, loss, { sender, receiver, loss.relay }, loss.packets
	};
}

void flow_damages(const struct flows_here *flows, const struct flow_count *flow,
		  struct flow_damages *out)
{
	out->count = 0;
	if (!flow->sent_here) {
		*PUSH(*out) = end_to_end(flow->sender, flows->own_id, flow->loss);
		return;
	}
	for (size_t i = 0; i < flow->receiver_count; i++) {
		struct flow_damage damage = end_to_end(flows->own_id, flow->receivers[i].bfr_id,
						       flow->receivers[i].loss);

		if (damage.loss.packets)
			blame(flow, &damage);
		*PUSH(*out) = damage;
	}
	blame_sender(out);
}

const char *lossy_hop_text(struct flows_here *flows, struct lossy_hop hop)
{
	struct bfer_names *names = &flows->names;
	const char *from = name_of_bfer(names, hop.from), *to = name_of_bfer(names, hop.to);

	if (!hop.to)
		return arena_printf(&names->arena, "near %s, for all its receivers alike", from);
	if (!hop.via)
		return arena_printf(&names->arena, "between %s and %s", from, to);
	return arena_printf(&names->arena, "between %s and %s, by way of the relay %s", from, to,
			    name_of_bfer(names, hop.via));
}
