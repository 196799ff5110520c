#include "dataplane/flow_receivers.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "tables/tree.h"

/* The programs take the group's own entry, or else the longest range. 0: it is not for the group.
 */
static unsigned int precedence(const struct dataplane *dp, const struct flow_key *key,
			       const struct ip *group)
{
	struct prefix range = { ip_from(key->group, sizeof(key->group)), 0 };

	if (key->part || key->version != dp->config.flow_epoch)
		return 0;
	if (ip_equal(&range.ip, group))
		return UINT8_MAX;
	range.length = range.ip.byte[0]; /* see mark_range() */
	if (!range.length)
		return ip_is_link_local(group) && get32(range.ip.byte + 8) == LINK_LOCAL_FLOW;
	range.ip.byte[0] = 0;
	range.ip.byte[0] = ip_is_v4(&range.ip) ? 0 : 0xFF;
	return range.length <= 128 && prefix_contains(&range, group) ? range.length : 0;
}

static size_t ids_in(const struct dataplane *dp, const struct flow_entry *entry, unsigned int bsl,
		     uint32_t *ids)
{
	struct imposition packet = { .set = (uint16_t)entry->group % LONG_FORM };

	packet.form.bsl = entry->group & LONG_FORM ? dp->config.long_bsl : bsl;
	packet.form.words = packet.form.bsl / 64;
	memcpy(packet.bits, entry->bits, sizeof(packet.bits));
	return packet_ids(&packet, ids);
}

void flow_receivers_each(const struct dataplane *dp, const struct ip *group, unsigned int subdomain,
			 unsigned int bsl, void (*take)(void *context, uint32_t bfr_id),
			 void *context)
{
	size_t count;
	struct flow_key *keys = hash_keys(dp, MAP_FLOWS, sizeof(*keys), &count);
	unsigned int least = 1;
	uint32_t ids[MAX_BSL];

	/* An entry for all sources hides every shorter range. */
	for (size_t i = 0; i < count; i++)
		if (!keys[i].source[0] && !keys[i].source[1])
			least = MAX(least, precedence(dp, &keys[i], group));
	for (struct flow_key *key = keys; key < keys + count; key++) {
		struct flow_entry entry = { .parts = precedence(dp, key, group) >= least };

		for (; key->part < entry.parts &&
		       !bpf_map_lookup_elem(dp->map[MAP_FLOWS], key, &entry);
		     key->part++) {
			key->version = entry.version;
			if ((uint8_t)(entry.group >> 16) != subdomain)
				continue;
			for (size_t i = ids_in(dp, &entry, bsl, ids); i--;)
				take(context, ids[i]);
		}
	}
	free(keys);
}
