/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: gathers the receivers of a relay tree, and serves its blocks. */
#ifndef BPF_TC_RELAY_H
#define BPF_TC_RELAY_H

#include "common/tree.h"
#include "tc/impose.h"
#include "tc/replicate.h"

static long want_requested(__u32 i, struct tree_call *call)
{
	want(call, *id_at(&call->w->requested, i));
	return 0;
}

/* All the parts of a flow make one tree, so that its sets share the fanout. */
static long want_part(__u32 i, struct tree_call *call)
{
	struct work *w = call->w;
	const struct config *cfg = at(&config, w->bank); /* Linux 6.1 refuses config_of() here */

	w->flow.part = i;
	if (!cfg || (i && !take_part(w)))
		w->unroutable = true;
	else
		want_bits(w, w->taken.group & LONG_FORM ? cfg->long_bsl : cfg->short_bsl,
			  w->taken.group % LONG_FORM);
	return 0;
}

/* To or from little-endian. */
INLINE __u64 le64(__u64 x)
{
	return __builtin_bswap64(bpf_cpu_to_be64(x));
}

/* Most packets need no tree, and making one costs as much as several copies. */
INLINE bool plan_direct(struct work *w, const struct rmt_entry *row)
{
	const struct config *cfg = config_of(w);
	__u32 si = w->packets == FLOW_PACKETS ? w->taken.group & 0xFFFF : row->si;

	if (!cfg ||
	    (w->packets == FLOW_PACKETS ? w->parts != 1 || si > MAX_SI :
					  w->packets != ONE_PACKET || row->for_relays) ||
	    needs_tree(w, si))
		return false;
	w->tree.direct = true;
	w->tree.word = w->tree.index = w->tree.end = 0;
	w->tree.own_id = cfg->bfr_id;
	w->tree.bsl = cfg->short_bsl;
	w->matched |= w->deliver;
	w->tree.first_id = si * cfg->short_bsl + 1;
	w->tree.bift_id =
		default_bift_id(lowest_bit(cfg->short_bsl) - 5, false, row->subdomain) + si;
	return true;
}

/* Moves on to the next word of w->bits that has a bit; false if there is none. */
GLOBAL int next_word(struct work *w)
{
	__u32 words = params.words;

#pragma nounroll
	for (__u32 i = 0; w && i < words && w->tree.index < w->tree.bsl / 64; i++) {
		w->copy.bits.word[below(w->tree.index - 1, MAX_WORDS)] = 0;
		w->tree.word = le64(w->bits.word[below(w->tree.index++, MAX_WORDS)]);
		if (w->tree.word)
			return true;
	}
	return false;
}

/* w->copy has no bit but the last receiver's. */
INLINE int direct_step(struct __sk_buff *skb, struct work *w)
{
	const struct host_ranks *ranks = at(&host_ranks, w->bank);
	const struct host *host = NULL;
	struct tree *t = &w->tree;
	__u32 id, rank;
	__u64 bit;

	if (!ranks || t->end >= t->count || (!t->word && !next_word(w)))
		return STEP_FINISHED;
	bit = t->word & -t->word;
	t->word ^= bit;
	/* Bit 1 is the lowest of the last byte. */
	id = t->first_id + (((t->index - 1) * 64 + lowest_bit(bit)) ^ (t->bsl - 8));
	if (id == t->own_id)
		return STEP_NO_COPY;
	t->end++;
	rank = ranks->rank[below(id, params.host_ids)];
	if (id < params.host_ids && rank)
		host = at(&hosts, w->bank * params.hosts + rank - 1);
	if (!host) {
		w->unroutable = true;
		return STEP_NO_COPY;
	}
	if (has(FEATURE_TRANSLATE)) /* use_shared_id() may have set any bit */
		clear_bits(&w->copy.bits);
	w->copy.bits.word[below(t->index - 1, MAX_WORDS)] = le64(bit);
	return serve(skb, w, host->member);
}

GLOBAL int plan_relays(struct work *w)
{
	const struct rmt_entry *row = row_of(w);
	struct tree_call call;

	if (!w)
		return 0;
	start_tree(w, w->request.flags);
	if (!row || !open_call(&call, w))
		return 0;
	if (w->packets == FLOW_PACKETS)
		bpf_loop(w->parts, want_part, &call, 0);
	else if (w->packets == REQUESTED_PACKETS)
		bpf_loop(w->requested.count, want_requested, &call, 0);
	else
		want_bits(w, row->form.bsl, set_of(row));
	return list_receivers(w);
}

INLINE void plan_tree(struct work *w)
{
	const struct rmt_entry *row = row_of(w);

	if (!row || !plan_direct(w, row))
		plan_relays(w);
}

/* Like replicate_step(). */
INLINE int relay_step(struct __sk_buff *skb, struct work *w)
{
	int member;

	if (w->tree.direct && !w->tree.end)
		clear_bits(&w->copy.bits);
	if (w->tree.direct)
		return direct_step(skb, w);
	member = next_block(w);
	return member < 0 ? STEP_FINISHED : serve(skb, w, member);
}

#endif
