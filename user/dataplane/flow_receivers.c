#include "dataplane/flow_receivers.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "tables/tree.h"

static bool find(const struct dataplane *dp, const struct flow_key *key, struct flow_entry *entry)
{
	return !bpf_map_lookup_elem(dp->map[MAP_FLOWS], key, entry);
}

static bool find_for_source(const struct dataplane *dp, const struct ip *source,
			    struct flow_key *key, struct flow_entry *entry)
{
	memcpy(key->source, source, sizeof(key->source));
	if (find(dp, key, entry)) {
		if (entry->parts)
			return true;
		key->cohort = entry->group;
	}
	memset(key->source, 0, sizeof(key->source));
	return find(dp, key, entry);
}

/* In the order of classify() in bpf/tc/impose.h. */
static bool find_flow(const struct dataplane *dp, const struct flow_query *query,
		      struct flow_key *key, struct flow_entry *entry)
{
	const struct prefix_lengths *ranges = &dp->config.ranges;

	memcpy(key->group, &query->group, sizeof(key->group));
	if (find_for_source(dp, &query->source, key, entry))
		return true;
	for (uint32_t i = 0; i < MIN(ranges->count, MAX_PREFIX_LENGTHS); i++) {
		if (ip_is_v4(&query->group) && ranges->length[i] < 96)
			break;
		memcpy(key->group, &query->group, sizeof(key->group));
		key->group[0] &= ranges->mask[i][0];
		key->group[1] &= ranges->mask[i][1];
		mark_range(key->group, ranges->length[i]);
		if (find_for_source(dp, &query->source, key, entry))
			return true;
	}
	memset(key->group, 0, sizeof(key->group));
	put32((uint8_t *)key->group + 8, query->network ? 0xFFFF : LINK_LOCAL_FLOW);
	put32((uint8_t *)key->group + 12, query->network ? WHOLE_NETWORK : 0);
	return (ip_is_link_local(&query->group) || !ip_is_multicast(&query->group)) &&
	       find(dp, key, entry);
}

static void take_part(const struct dataplane *dp, const struct flow_query *query,
		      const struct flow_entry *entry)
{
	struct imposition packet = { .set = (uint16_t)entry->group % LONG_FORM };
	uint32_t ids[MAX_BSL];

	if ((uint8_t)(entry->group >> 16) != query->subdomain)
		return;
	packet.form.bsl = entry->group & LONG_FORM ? dp->config.long_bsl : query->bsl;
	packet.form.words = packet.form.bsl / 64;
	memcpy(packet.bits, entry->bits, sizeof(packet.bits));
	for (size_t i = 0, count = packet_ids(&packet, ids); i < count; i++)
		query->take(query->context, ids[i]);
}

void flow_receivers_each(const struct dataplane *dp, const struct flow_query *query)
{
	struct flow_key key = { .version = dp->config.flow_epoch, .network = query->network };
	struct flow_entry entry = { 0 };

	for (bool found = find_flow(dp, query, &key, &entry); found;
	     found = ++key.part < entry.parts && find(dp, &key, &entry)) {
		take_part(dp, query, &entry);
		key.version = entry.version;
	}
}

void group_receivers_each(const struct dataplane *dp, const struct flow_query *query)
{
	size_t count;
	struct flow_key *keys = hash_keys(dp, MAP_FLOWS, sizeof(*keys), &count);
	struct flow_query one = *query;
	struct map asked = { 0 };

	for (size_t i = 0; i < count; i++) {
		struct flow_key kind = { .source = { keys[i].source[0], keys[i].source[1] },
					 .network = keys[i].network };
		bool added;

		map_put(&asked, &kind, sizeof(kind), 0, &added);
		one.source = ip_from(kind.source, sizeof(kind.source));
		one.network = kind.network;
		if (added)
			flow_receivers_each(dp, &one);
	}
	map_free(&asked);
	free(keys);
}
