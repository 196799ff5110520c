/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: hands the copies for a shared port to XDP, which makes them several times faster. One packet
 * with all their bits goes through the service pair, whose far end has the XDP program.
 */
#ifndef BPF_TC_TO_XDP_H
#define BPF_TC_TO_XDP_H

#include "tc/replicate.h"

#define FEWEST_FOR_XDP 4 /* below this, the detour costs more than it saves */

/* In a cluster, w->row only says how to deliver; the flow's own set has the members. */
INLINE const struct rmt_entry *flow_row(const struct work *w)
{
	const struct index_entry *group;

	if (!has(FEATURE_RELAYS))
		return at(&rmt, w->row);
	group = find(w->bank, INDEX_IMPOSE, w->taken.group);
	return group ? at(&rmt, row_for(w->bank, group, w->entropy)) : NULL;
}

/* Moves XDP's share from w->bits to w->copy, if it is worth that. */
GLOBAL int set_aside_for_xdp(struct __sk_buff *skb, struct work *w)
{
	const struct control *live = at(&control, 0);
	const struct ibmt_entry *member;
	__u32 words = params.words, index;
	const struct rmt_entry *row;

	if (!w || !live || !live->xdp || w->packets != FLOW_PACKETS || w->parts != 1 ||
	    skb->gso_size || w->request.flags || (w->word0 & BIER_TTL_MASK) == BIER_TTL_MASK)
		return 0;
	row = flow_row(w);
	if (!row || !(row->xdp & ROW_SHARES))
		return 0;
	index = rest_member(row, REST_FROM_TC);
	member = at(&ibmt, index);
	if (!member)
		return 0;
	for (__u32 i = 0; i < words; i++)
		w->copy.bits.word[i] = w->bits.word[i] & ((const __u64 *)member->fbm)[i];
	if (count_bits(&w->copy.bits) < FEWEST_FOR_XDP)
		return 0;
	for (__u32 i = 0; i < words; i++)
		w->bits.word[i] ^= w->copy.bits.word[i];
	w->to_xdp = index;
	w->copy_si = 0;
	w->matched = true;
	return 0;
}

#endif
