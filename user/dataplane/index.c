#include "dataplane/index.h"

#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "util/log.h"

struct keys {
	struct index_entry *at;
	size_t count, room;
};

static void add_key(struct keys *keys, uint32_t kind, uint64_t key, uint32_t value, uint32_t count)
{
	*PUSH(*keys) = (struct index_entry){ { 0, key }, kind, count, value, 0 };
}

static void add_prefix(struct keys *keys, struct prefix_lengths *in_use, uint32_t kind,
		       const struct prefix *prefix, uint32_t value, uint32_t count)
{
	struct ip mask = ip_mask(prefix->length);

	add_key(keys, kind + prefix->length, 0, value, count);
	memcpy(keys->at[keys->count - 1].key, &prefix->ip, sizeof(prefix->ip));
	if (memchr(in_use->length, (int)prefix->length, in_use->count) ||
	    in_use->count == MAX_PREFIX_LENGTHS)
		return;
	in_use->length[in_use->count] = prefix->length;
	memcpy(in_use->mask[in_use->count++], &mask, sizeof(mask));
}

static void add_sources(struct keys *keys, const struct topology *topology, struct config *config)
{
	struct map seen = { 0 };

	EACH(node, topology->nodes)
		if (node->bier && ip_is_set(&node->prefix))
			add_prefix(keys, &config->sources, INDEX_SOURCE,
				   &(struct prefix){ node->prefix, 128 }, 0, 0);
	EACH(sd, topology->subdomains) {
		EACH(source, sd->bi6.sources) {
			bool added;

			map_put(&seen, source, sizeof(*source), 0, &added);
			if (added)
				add_prefix(keys, &config->sources, INDEX_SOURCE, source, 0, 0);
		}
	}
	map_free(&seen);
}

static void add_labels(struct keys *keys, struct map *seen, uint32_t base, uint32_t count)
{
	bool is_new, added;

	map_put(seen, (uint32_t[]){ base, count }, 2 * sizeof(base), 0, &is_new);
	for (uint32_t label = base; is_new && label < base + count; label++) {
		map_put(seen, &label, sizeof(label), 0, &added);
		if (added)
			add_key(keys, INDEX_FAR_LABEL, label, 0, 0);
	}
}

/* For the guard. Hosts that relay for each other all have our own labels. */
static void add_far_labels(struct keys *keys, const struct topology *topology)
{
	struct map seen = { 0 };

	EACH(sd, topology->subdomains) {
		EACH(node, topology->nodes) {
			if (topology->relaying || sd->encap != ENCAP_MPLS ||
			    !ip_is_set(&node->prefix) || !node_is_bfr(node, sd))
				continue;
			EACH(bsl, *node_bsls(node, sd)) {
				add_labels(keys, &seen, bift_base(node, sd, *bsl, false),
					   set_count(sd, *bsl));
				add_labels(keys, &seen, bift_base(node, sd, *bsl, true),
					   node->ubier != UBIER_NO);
			}
		}
	}
	map_free(&seen);
}

static struct keys collect(const struct tables *tables, const struct wiring *wiring, uint32_t row,
			   struct config *config)
{
	struct keys keys = { 0 };

	EACH(port, wiring->ports) {
		add_key(&keys, INDEX_PORT, port->ifindex, port->role, port->edge);
		memcpy(&keys.at[keys.count - 1].mac, &port->mac, sizeof(port->mac));
	}
	EACH(group, tables->groups) {
		uint32_t count = group->tables.count,
			 set = group->mode == MODE_UBIER ? UBIER_SET : group->si;

		if (group->imposed)
			add_key(&keys, INDEX_IMPOSE, impose_key(group->subdomain, set, group->path),
				row, count);
		if (group->encap < ENCAP_BI6_ADDRESS)
			add_key(&keys, group->encap == ENCAP_MPLS ? INDEX_MPLS : INDEX_ETHERNET,
				group->bift_id, row, count);
		else if (!group->path)
			add_prefix(&keys, &config->locators, INDEX_LOCATOR, &group->locator, row,
				   count);
		row += count;
	}
	add_sources(&keys, tables->topology, config);
	add_far_labels(&keys, tables->topology);
	return keys;
}

static uint32_t displacement(const struct index_entry *entry, uint32_t position, uint32_t bits)
{
	return (position - index_hash(entry->kind, entry->key[0], entry->key[1], bits)) &
	       ((1U << bits) - 1);
}

/* Robin Hood insertion keeps the longest search short. NULL if it is still too long. */
static struct index_entry *lay_out(const struct keys *keys, uint32_t bits)
{
	struct index_entry *table = xcalloc(1UL << bits, sizeof(*table));
	uint32_t mask = (1U << bits) - 1;

	EACH(key, *keys) {
		struct index_entry moving = *key;

		for (uint32_t at = index_hash(key->kind, key->key[0], key->key[1], bits);
		     moving.kind; at = (at + 1) & mask) {
			struct index_entry resident = table[at];

			if (displacement(&moving, at, bits) >= INDEX_PROBES) {
				free(table);
				return NULL;
			}
			if (!resident.kind ||
			    displacement(&resident, at, bits) < displacement(&moving, at, bits)) {
				table[at] = moving;
				moving = resident;
			}
		}
	}
	return table;
}

uint32_t index_bits(const struct tables *tables, const struct wiring *wiring, uint32_t bits)
{
	struct keys keys = collect(tables, wiring, 0, &(struct config){ 0 });
	size_t spare = wiring->takes_more_edges ? MAX_EDGES - wiring->edges.count : 0;
	struct index_entry *table = NULL;

	bits = MAX(bits, (uint32_t)__builtin_ctzl(power_of_two(2 * (keys.count + spare) + 32)));
	while (bits < 24 && !(table = lay_out(&keys, bits)))
		bits++;
	free(table);
	free(keys.at);
	return bits;
}

/* An edge that has gone leaves its entry behind, as a gap would hide those that follow it. */
static bool is_spare(const struct dataplane *dp, const struct index_entry *entry, uint32_t ifindex)
{
	if (entry->kind != INDEX_PORT || entry->value != ROLE_EDGE)
		return entry->kind == INDEX_EMPTY;
	return entry->key[1] == ifindex || !edge_on(&dp->edges, entry->key[1]);
}

int index_add_edge(const struct dataplane *dp, unsigned int number)
{
	const struct edge *edge = &dp->edges.at[number];
	struct index_entry entry = { { 0, edge->ifindex }, INDEX_PORT, number, ROLE_EDGE, 0 },
			   there;
	uint32_t bits = dp->params.index_bits,
		 home = index_hash(INDEX_PORT, 0, edge->ifindex, bits);

	memcpy(&entry.mac, edge->mac, sizeof(edge->mac));
	for (uint32_t probe = 0; probe < INDEX_PROBES; probe++) {
		uint32_t position =
			dp->control.bank << bits | ((home + probe) & ((1U << bits) - 1));

		if (array_read(dp, MAP_INDEX, position, 1, 0, &there))
			break;
		if (is_spare(dp, &there, edge->ifindex))
			return array_write(dp, MAP_INDEX, position, 1, &entry);
	}
	return -1;
}

int index_write(const struct dataplane *dp, uint32_t bank, const struct tables *tables,
		const struct wiring *wiring, struct config *config)
{
	struct keys keys = collect(tables, wiring, bank * dp->params.rmt, config);
	uint32_t bits = dp->params.index_bits;
	struct index_entry *table = lay_out(&keys, bits);
	int error = table ? array_write(dp, MAP_INDEX, bank << bits, 1U << bits, table) :
			    fail("too many addresses collide in the lookup table; renumber some "
				 "prefixes");

	free(table);
	free(keys.at);
	return error;
}
