/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* From header fields to a row of the RMT: the part of parsing that XDP and TC share. */
#ifndef BPF_COMMON_LOOKUP_H
#define BPF_COMMON_LOOKUP_H

#include "common/state.h"

/* Returns the key's position in `bier_index`, or -1. */
GLOBAL int index_find(__u32 bank, __u32 kind, __u64 high, __u64 low)
{
	__u32 bits = params.index_bits;
	__u32 home = index_hash(kind, high, low, bits);

#pragma nounroll
	for (__u32 probe = 0; probe < INDEX_PROBES; probe++) {
		__u32 position = bank << bits | ((home + probe) & ((1U << bits) - 1));
		const struct index_entry *entry = at(&bier_index, position);

		if (!entry || entry->kind == INDEX_EMPTY)
			break;
		if (!((entry->kind ^ kind) | (entry->key[0] ^ high) | (entry->key[1] ^ low)))
			return (int)position;
	}
	return -1;
}

INLINE const struct index_entry *find(__u32 bank, __u32 kind, __u64 key)
{
	return at(&bier_index, index_find(bank, kind, 0, key));
}

/* A call costs more than the lookup, as most entries are at their home position. */
INLINE const struct index_entry *find_quickly(__u32 bank, __u32 kind, __u64 key)
{
	__u32 bits = params.index_bits;
	const struct index_entry *home =
		at(&bier_index, bank << bits | index_hash(kind, 0, key, bits));

	if (home && !((home->kind ^ kind) | home->key[0] | (home->key[1] ^ key)))
		return home;
	return find(bank, kind, key);
}

/* Tries each prefix length that is in use. */
GLOBAL int prefix_find(__u32 bank, __u32 kind, __u64 high, __u64 low)
{
	const struct config *cfg = at(&config, bank);
	const struct prefix_lengths *in_use;

	if (!cfg)
		return -1;
	in_use = kind == INDEX_LOCATOR ? &cfg->locators : &cfg->sources;
#pragma unroll
	for (__u32 i = 0; i < MAX_PREFIX_LENGTHS; i++) {
		int position;

		if (i >= in_use->count)
			break;
		position = index_find(bank, kind + in_use->length[i], high & in_use->mask[i][0],
				      low & in_use->mask[i][1]);
		if (position >= 0)
			return position;
	}
	return -1;
}

INLINE bool source_allowed(__u32 bank, const __u64 *address)
{
	return prefix_find(bank, INDEX_SOURCE, address[0], address[1]) >= 0;
}

/* Read once for each packet, as user space may switch banks at any moment. */
INLINE __u32 live_bank(const struct control *live)
{
	return *(const volatile __u8 *)&live->bank;
}

/* Bank 1 has the second half of `rmt`. */
INLINE __u32 bank_of_row(__u32 row)
{
	return row >= params.rmt;
}

INLINE const struct config *live_config(void)
{
	const struct control *live = at(&control, 0);

	return live ? at(&config, live_bank(live)) : NULL;
}

/* Without access links, a bank has only the local device. */
INLINE const struct edge *edge_in(__u32 bank, __u32 number)
{
	return at(&edges, bank * (has(FEATURE_ACCESS) ? MAX_EDGES : 1) + number % MAX_EDGES);
}

INLINE bool is_core(const struct index_entry *port)
{
	return port && port->value != ROLE_OUTSIDE && port->value != ROLE_EDGE;
}

/* RFC 8279 section 6.7.2: the entropy alone picks the table. */
INLINE __u32 row_for(__u32 bank, const struct index_entry *group, __u32 entropy)
{
	const struct config *cfg = group->count == 1 ? NULL : at(&config, bank);

	if (!cfg)
		return group->value;
	return group->value + ecmp_table(entropy, cfg->ecmp_seed, group->count);
}

INLINE bool is_ubier(const struct rmt_entry *row)
{
	return has(FEATURE_UBIER) && row->mode == MODE_UBIER;
}

/* The SI, or UBIER_SET. */
INLINE __u32 set_of(const struct rmt_entry *row)
{
	return is_ubier(row) ? UBIER_SET : row->si;
}

INLINE const __u64 *copy_mask(const struct ibmt_entry *member)
{
	if (has(FEATURE_COPY_MASK))
		member = at(&ibmt, member->keep);
	return member ? (const __u64 *)member->fbm : NULL;
}

/* Not 0 if 256 bits of a BitString and of a mask have a bit in common. */
INLINE __u64 overlap(const __u64 *bits, const __u64 *mask)
{
	return (bits[0] & mask[0]) | (bits[1] & mask[1]) | (bits[2] & mask[2]) |
	       (bits[3] & mask[3]);
}

/* All ones if `x` is not zero. A branch here would multiply the verifier's work per member. */
INLINE __u64 ones_if(__u64 x)
{
	__u64 negated = -x;

	OPAQUE(negated);
	return (__u64)((__s64)(x | negated) >> 63);
}

INLINE const struct bift_row *bift_row(const struct bift_entry *table, __u64 id)
{
	id &= params.ids - 1;
	OPAQUE(id);
	return &table->row[id];
}

#endif
