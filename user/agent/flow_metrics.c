#include "agent/flow_metrics.h"

#include <stdlib.h>
#include <string.h>

#include "agent/prometheus.h"
#include "router/endpoints.h"
#include "router/flows_here.h"
#include "util/clock.h"

#define MOST_SERIES 100		   /* of one metric, beside those that take the rest */
#define UNUSED_TIME (600 * SECOND) /* after which a series makes room */
#define SETTLED (10 * SECOND)	   /* after which no packet is only late */

enum value { PACKETS, BYTES, LOST, DROPPED, VALUES };

struct series {
	uint64_t value[VALUES];
	uint64_t used;
};

/* Of a flow, of one of its receivers, or of a socket. */
struct seen {
	uint64_t value[VALUES];
	uint64_t scrape;
};

struct flow_metrics {
	struct map seen;
	struct map groups, paths; /* from their labels, as printed, to struct series */
	struct series other_groups[2], other_paths;
	uint64_t lost[2], dropped; /* each pair is by `sent_here` */
	uint64_t started, now;
};

static const char *const directions[] = { "received", "sent" };

static struct seen *seen_as(struct flow_metrics *metrics, const void *key, size_t size, bool *added)
{
	struct seen *seen = map_put(&metrics->seen, key, size, sizeof(*seen), added);

	seen->scrape = metrics->now;
	return seen;
}

/* A count that has fallen has begun again. */
static uint64_t rise(uint64_t *before, uint64_t now)
{
	uint64_t risen = now >= *before ? now - *before : now;

	*before = now;
	return risen;
}

/* `labels` are names and values in turn, and end with NULL. */
static struct series *series_for(struct flow_metrics *metrics, struct map *map,
				 const char *const *labels, struct series *other)
{
	char *text = prometheus_labels(labels);
	struct series *series = map_get(map, text, strlen(text) + 1);

	if (!series && map_count(map) < MOST_SERIES)
		series = map_put(map, text, strlen(text) + 1, sizeof(*series), NULL);
	free(text);
	if (!series)
		return other;
	series->used = metrics->now;
	return series;
}

static struct series *series_of_group(struct flow_metrics *metrics, const struct flows_here *flows,
				      const struct flow_count *flow)
{
	return series_for(metrics, &metrics->groups,
			  (const char *const[]){ "direction", directions[flow->sent_here], "group",
						 ip_text(&flow->group).s, "network",
						 flow_network(flows, flow->network) ?: "", NULL },
			  &metrics->other_groups[flow->sent_here]);
}

/* Only what passes the highest count so far is new, until that count has settled lower. */
static uint64_t new_loss(struct flow_metrics *metrics, const struct flow_count *flow,
			 const struct flow_damage *damage)
{
	const struct flow_loss *loss = &damage->loss;
	struct {
		struct flow_id flow;
		uint32_t receiver;
	} key = { flow_id_of(flow), damage->receiver };
	uint64_t *highest;
	bool added;

	if (!loss->last)
		return 0;
	highest = &seen_as(metrics, &key, sizeof(key), &added)->value[LOST];
	if ((added && loss->last < metrics->started) ||
	    (loss->packets < *highest && loss->last + SETTLED < metrics->now))
		*highest = loss->packets;
	return loss->packets > *highest ? rise(highest, loss->packets) : 0;
}

static void take_flow(struct flow_metrics *metrics, struct flows_here *flows,
		      const struct flow_count *flow, struct flow_damages *damages)
{
	struct series *group = series_of_group(metrics, flows, flow);
	struct flow_id id = flow_id_of(flow);
	struct seen *seen = seen_as(metrics, &id, sizeof(id), NULL);

	group->value[PACKETS] += rise(&seen->value[PACKETS], flow->packets);
	group->value[BYTES] += rise(&seen->value[BYTES], flow->bytes);
	flow_damages(flows, flow, damages);
	EACH(damage, *damages) {
		uint64_t lost = new_loss(metrics, flow, damage);
		uint16_t relay = damage->loss.relay;

		if (!lost)
			continue;
		metrics->lost[flow->sent_here] += lost;
		group->value[LOST] += lost;
		series_for(metrics, &metrics->paths,
			   (const char *const[]){
				   "sender", name_of_bfer(&flows->names, damage->sender),
				   "receiver", name_of_bfer(&flows->names, damage->receiver),
				   "relay", relay ? name_of_bfer(&flows->names, relay) : "", NULL },
			   &metrics->other_paths)
			->value[LOST] += lost;
	}
}

/* Not the containers': entering a thousand namespaces would hold the agent up. */
static void take_sockets(struct flow_metrics *metrics, const struct router *router,
			 const struct flows_here *flows)
{
	struct endpoints endpoints;

	endpoints_read(&endpoints, router, false);
	EACH(endpoint, endpoints.all) {
		const struct udp_socket *socket = &endpoint->socket;
		const struct flow_count *flow;
		uint64_t dropped;

		if (!socket->drops)
			continue;
		dropped = rise(&seen_as(metrics, &socket->inode, sizeof(socket->inode), NULL)
					->value[DROPPED],
			       socket->drops);
		flow = dropped ? endpoint_flow(endpoint, flows->at, flows->count) : NULL;
		if (flow) {
			metrics->dropped += dropped;
			series_of_group(metrics, flows, flow)->value[DROPPED] += dropped;
		}
	}
	endpoints_free(&endpoints);
}

static void forget_unused(struct map *map, uint64_t now)
{
	EACH_VALUE(struct series, series, map)
		if (series->used + UNUSED_TIME < now)
			map_remove(map, series);
}

static void take_flows(struct flow_metrics *metrics, const struct router *router,
		       struct flows_here *flows)
{
	struct flow_damages damages = { 0 };

	metrics->now = now_ns();
	EACH(flow, *flows)
		take_flow(metrics, flows, flow, &damages);
	take_sockets(metrics, router, flows);
	EACH_VALUE(struct seen, seen, &metrics->seen)
		if (seen->scrape != metrics->now)
			map_remove(&metrics->seen, seen);
	forget_unused(&metrics->groups, metrics->now);
	forget_unused(&metrics->paths, metrics->now);
	free(damages.at);
}

static void write_series(FILE *out, const char *name, const struct map *map, enum value value)
{
	EACH_VALUE(struct series, series, map)
		fprintf(out, "bier_%s{%s} %llu\n", name, (const char *)map_key(series),
			(unsigned long long)series->value[value]);
}

static void write_pair(FILE *out, const char *name, const char *labels, uint64_t received,
		       uint64_t sent)
{
	for (int i = 0; i < 2; i++)
		fprintf(out, "bier_%s{direction=\"%s\"%s} %llu\n", name, directions[i], labels,
			(unsigned long long)(i ? sent : received));
}

static void write_all(const struct flow_metrics *metrics, const struct flows_here *flows, FILE *out)
{
	static const char *const by_group[VALUES][2] = {
		{ "flow_packets_total", "IP packets of a multicast group" },
		{ "flow_bytes_total", "Their bytes" },
		{ "flow_lost_packets_total",
		  "Those that the network lost, once for each receiver" },
		{ "flow_socket_drops_total", "Those that a full socket of this host dropped" },
	};
	size_t sent = 0;

	EACH(flow, *flows)
		sent += flow->sent_here;
	prometheus_family(out, "flows", "gauge", "Pairs of source and group with recent packets");
	write_pair(out, "flows", "", flows->count - sent, sent);
	prometheus_family(out, "lost_packets_total", "counter",
			  "IP packets that the network lost, once for each receiver");
	write_pair(out, "lost_packets_total", "", metrics->lost[0], metrics->lost[1]);
	prometheus_family(out, "socket_drops_total", "counter",
			  "Flows' packets that a full socket of this host dropped");
	fprintf(out, "bier_socket_drops_total %llu\n", (unsigned long long)metrics->dropped);
	for (int value = 0; value < VALUES; value++) {
		prometheus_family(out, by_group[value][0], "counter", by_group[value][1]);
		write_series(out, by_group[value][0], &metrics->groups, value);
		write_pair(out, by_group[value][0], ",group=\"other\",network=\"\"",
			   metrics->other_groups[0].value[value],
			   metrics->other_groups[1].value[value]);
	}
	prometheus_family(out, "path_lost_packets_total", "counter",
			  "IP packets that the network lost between two hosts");
	write_series(out, "path_lost_packets_total", &metrics->paths, LOST);
	fprintf(out, "bier_path_lost_packets_total{sender=\"\",receiver=\"\",relay=\"\"} %llu\n",
		(unsigned long long)metrics->other_paths.value[LOST]);
}

void flow_metrics_write(struct flow_metrics *metrics, const struct router *router, FILE *out)
{
	struct flows_here flows = { 0 };

	if (router->live && !flows_here_read(&flows, router->live))
		take_flows(metrics, router, &flows);
	write_all(metrics, &flows, out);
	flows_here_free(&flows);
}

struct flow_metrics *flow_metrics_new(void)
{
	struct flow_metrics *metrics = xcalloc(1, sizeof(*metrics));

	metrics->started = now_ns();
	return metrics;
}

void flow_metrics_free(struct flow_metrics *metrics)
{
	map_free(&metrics->seen);
	map_free(&metrics->groups);
	map_free(&metrics->paths);
	free(metrics);
}
