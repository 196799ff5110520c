#include "router/flow_counts.h"

#include <arpa/inet.h>
#include <stdlib.h>

#include "dataplane/counts.h"
#include "util/map.h"
#include "util/packet.h"

static struct flow_count *flow_for(struct map *flows, struct count_key key, bool sent_here)
{
	struct flow_count *flow;

	key.which = sent_here ? SENT_HERE : key.which;
	flow = map_put(flows, &key, sizeof(key), sizeof(*flow), NULL);
	flow->group = ip_from(key.group, sizeof(key.group));
	flow->source = ip_from(key.source, sizeof(key.source));
	flow->network = key.network;
	flow->sent_here = sent_here;
	flow->sender = sent_here ? 0 : key.which;
	return flow;
}

static void add(struct flow_count *flow, uint64_t packets, uint64_t data)
{
	flow->packets += packets;
	flow->bytes += data + packets * ip_header_size(&flow->group, false);
}

static void take_count(struct flow_count *flow, const struct count *count)
{
	add(flow, count->packets, count->data);
	flow->ifindex = flow->sent_here ? count->ifindex : 0;
	if (!count->port)
		return;
	flow->source_port = ntohs(count->source_port);
	flow->port = ntohs(count->port);
}

static void take_sent(void *flows, const struct count_key *key, const void *count)
{
	take_count(flow_for(flows, *key, true), count);
}

static void take_received(void *flows, const struct count_key *key, const void *count)
{
	take_count(flow_for(flows, *key, false), count);
}

static struct flow_loss loss_in(const struct loss_note *note)
{
	return (struct flow_loss){ note->packets, note->last, note->relay, note->known };
}

static void take_note(void *flows, const struct count_key *key, const void *value)
{
	struct flow_count *flow = flow_for(flows, *key, key->which >= SENT_HERE);
	const struct flow_note *note = value;

	if (!flow->sent_here) {
		flow->sender = note->loss->peer;
		flow->loss = loss_in(note->loss);
		return;
	}
	add(flow, note->packets, note->data);
	flow->receivers = xrealloc(flow->receivers, (flow->receiver_count + RECEIVERS_PER_NOTE) *
							    sizeof(*flow->receivers));
	for (int i = 0; i < RECEIVERS_PER_NOTE && note->loss[i].peer; i++)
		flow->receivers[flow->receiver_count++] =
			(struct flow_receiver){ note->loss[i].peer, loss_in(&note->loss[i]) };
}

static int by_id(const void *a, const void *b)
{
	return ((const struct flow_receiver *)a)->bfr_id -
	       ((const struct flow_receiver *)b)->bfr_id;
}

int flow_counts_read(const struct dataplane *dp, struct flow_count **flows, size_t *count)
{
	struct map found = { 0 };

	counts_each(dp, MAP_SENT, take_sent, &found);
	counts_each(dp, MAP_RECEIVED, take_received, &found);
	counts_each(dp, MAP_FLOW_NOTES, take_note, &found);
	*flows = xcalloc(map_count(&found), sizeof(**flows));
	*count = 0;
	EACH_VALUE(struct flow_count, flow, &found) {
		if (flow->receiver_count)
			qsort(flow->receivers, flow->receiver_count, sizeof(*flow->receivers),
			      by_id);
		(*flows)[(*count)++] = *flow;
	}
	map_free(&found);
	return 0;
}

void flow_counts_free(struct flow_count *flows, size_t count)
{
	for (size_t i = 0; i < count; i++)
		free(flows[i].receivers);
	free(flows);
}
