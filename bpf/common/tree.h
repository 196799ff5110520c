/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * A cluster's relay trees. The packet's receivers are split into blocks, and each block gets
 * one copy, sent to one of its own hosts, which splits the rest of it in the same way. Every host
 * takes itself out, and blocks never overlap, so nothing loops or arrives twice whatever the hosts
 * believe.
 *
 * Up to `fanout` blocks share our own zone, and up to `fanout` more hold whole other zones.
 * user/tables/relays.c does the same for `bier path` and `bier trace`.
 */
#ifndef BPF_COMMON_TREE_H
#define BPF_COMMON_TREE_H

#include "common/ids.h"

/* By CPU. A per-CPU map cannot have values this large. */
MAP(receivers, ARRAY, __u32, struct receiver_list, 1);

/* What the bpf_loop() callbacks need. */
struct tree_call {
	struct work *w;
	struct receiver_list *list;
	const struct host_ranks *ranks;
	struct relay_states *states;
	__u32 own_id, bsl, first_id;
};

INLINE bool open_call(struct tree_call *call, struct work *w)
{
	const struct config *cfg = config_of(w);

	if (!cfg)
		return false;
	*call = (struct tree_call){ w,
				    at(&receivers, bpf_get_smp_processor_id()),
				    at(&host_ranks, w->bank),
				    at(&relays, 0),
				    cfg->bfr_id,
				    cfg->long_bsl,
				    0 };
	return call->list && call->ranks && call->states;
}

INLINE __u64 *wanted_word(const struct tree_call *call, __u64 i)
{
	return &call->list->wanted[below(i, 2 * params.hosts / 64)];
}

INLINE struct host *listed_host(const struct tree_call *call, __u64 i)
{
	return &call->list->host[below(i, params.hosts)];
}

/* A host that is not in the tree gets a copy for itself alone. */
INLINE void want(const struct tree_call *call, __u32 id)
{
	struct work *w = call->w;
	__u64 index = below(id, params.host_ids);
	__u32 rank = call->ranks->rank[index] - 1U;

	if (id == call->own_id) {
		w->deliver = w->matched = true;
	} else if (id != index || rank >= params.hosts) {
		w->unroutable = true;
	} else {
		rank += (w->tree.admits & call->states->host[index].in_tree) ? 0 : params.hosts;
		*wanted_word(call, rank / 64) |= 1ULL << (rank % 64);
	}
}

/* A call for each receiver would cost more than the work. */
GLOBAL int want_word(struct work *w, __u64 word, __u32 first_id)
{
	struct tree_call call;

	if (!w || !open_call(&call, w))
		return 0;
#pragma nounroll
	for (int n = 0; word && n < 64; n++, word &= word - 1)
		want(&call, first_id + lowest_bit(word));
	return 0;
}

static long want_bit_word(__u32 i, struct tree_call *call)
{
	__u64 word = call->w->bits.word[below(call->bsl / 64 - 1 - i, MAX_WORDS)];

	if (word)
		want_word(call->w, bpf_be64_to_cpu(word), call->first_id + i * 64);
	return 0;
}

static long want_slot(__u32 i, struct tree_call *call)
{
	__be16 id = *slot_of(&call->w->bits, i);

	if (id)
		want(call, bpf_ntohs(id));
	return 0;
}

/* Adds the receivers in w->bits. `set` is an SI, or UBIER_SET. */
GLOBAL int want_bits(struct work *w, __u32 bsl, __u32 set)
{
	struct tree_call call;

	if (!w || !open_call(&call, w))
		return 0;
	call.bsl = bsl;
	call.first_id = set * bsl + 1;
	if (set == UBIER_SET)
		bpf_loop(bsl / 16, want_slot, &call, 0);
	else
		bpf_loop(bsl / 64, want_bit_word, &call, 0);
	return 0;
}

/* Lists the hosts of one word of ranks. */
GLOBAL int list_word(struct work *w, __u64 word, __u32 first_rank)
{
	struct tree_call call;
	__u32 count;

	if (!w || !open_call(&call, w))
		return 0;
	count = w->tree.count;
	first_rank += w->bank * params.hosts;
#pragma nounroll
	for (int n = 0; word && n < 64; n++, word &= word - 1) {
		const struct host *host = at(&hosts, first_rank + lowest_bit(word));

		if (!host)
			break;
		*listed_host(&call, count++) = *host;
	}
	w->tree.count = count;
	return 0;
}

static long list_hosts(__u32 i, struct tree_call *call)
{
	__u32 words = params.hosts / 64;
	__u64 word = *wanted_word(call, i);

	if (i == words)
		call->w->tree.in_tree = call->w->tree.count;
	if (word)
		list_word(call->w, word, (i & (words - 1)) * 64);
	return 0;
}

static long count_zone(__u32 i, struct tree_call *call)
{
	struct tree *t = &call->w->tree;
	__u32 zone = listed_host(call, i)->zone;

	if (!zone)
		t->near++;
	else if (!i || listed_host(call, i - 1)->zone != zone)
		t->zones++;
	return 0;
}

static long clear_wanted(__u32 i, struct tree_call *call)
{
	*wanted_word(call, i) = 0;
	return 0;
}

INLINE bool may_use_relays(const struct config *cfg, const struct relay_states *states)
{
	return cfg->fanout && bpf_ktime_get_coarse_ns() < states->until;
}

/* More receivers than this are served by a tree, if there are relays. */
INLINE __u32 most_direct(const struct config *cfg)
{
	if (!cfg->fanout)
		return ~0U;
	return cfg->has_zones ? 1 : cfg->fanout;
}

/* Whether w->bits, in the short BSL, needs relays. Sets w->tree.count and w->deliver. */
GLOBAL int needs_tree(struct work *w, __u32 si)
{
	const struct config *cfg = config_of(w);
	const struct relay_states *states = at(&relays, 0);
	__u32 receivers, own;

	if (!cfg || !states)
		return false;
	receivers = count_bits(&w->bits);
	own = cfg->bfr_id - 1U - si * cfg->short_bsl;
	w->deliver = own < cfg->short_bsl &&
		     (*byte_of(&w->bits, cfg->short_bsl / 8 - 1, own) >> (own % 8)) & 1;
	w->tree.count = receivers -= w->deliver;
	return receivers > most_direct(cfg) && may_use_relays(cfg, states);
}

/* Starts a tree with no receivers. `flags` are a request's. */
GLOBAL int start_tree(struct work *w, __u32 flags)
{
	const struct config *cfg = config_of(w);
	struct tree_call call;

	if (!w)
		return 0;
	w->tree = (struct tree){};
	if (!cfg || !open_call(&call, w))
		return 0;
	if (!(flags & REQUEST_DIRECT) && may_use_relays(cfg, call.states))
		w->tree.admits = flags & REQUEST_TRIAL ? IN_TREE | ON_TRIAL : IN_TREE;
	w->tree.near_blocks = w->tree.far_blocks = cfg->fanout;
	bpf_loop(2 * params.hosts / 64, clear_wanted, &call, 0);
	return 0;
}

/* Lists the receivers that are wanted, by rank. */
GLOBAL int list_receivers(struct work *w)
{
	struct tree_call call;

	if (!w || !open_call(&call, w))
		return 0;
	bpf_loop(2 * params.hosts / 64, list_hosts, &call, 0);
	/* Our own zone comes first. */
	if (listed_host(&call, w->tree.in_tree - 1)->zone)
		bpf_loop(w->tree.in_tree, count_zone, &call, 0);
	else
		w->tree.near = w->tree.in_tree;
	return 0;
}

/* Takes one more host into the block. A block that cannot hold it ends with its last whole zone. */
static long grow_block(__u32 i __attribute__((unused)), struct tree_call *call)
{
	struct tree *t = &call->w->tree;
	const struct host *next = listed_host(call, t->end);
	__u32 spread = t->spread | ((next->id - 1U) ^ (call->first_id - 1));

	if (t->end >= t->limit)
		return 1;
	if (next->zone != listed_host(call, t->end - 1)->zone) {
		t->whole_end = t->end;
		t->whole_spread = t->spread;
		if (++t->whole_zones >= t->most_zones)
			return 1;
	}
	if (block_fits(t->end - t->start + 1, spread, call->bsl)) {
		t->end++;
		t->spread = spread;
		return 0;
	}
	if (t->whole_zones) {
		t->end = t->whole_end;
		t->spread = t->whole_spread;
	}
	return 1;
}

INLINE void choose_block(struct tree_call *call, struct tree *t)
{
	__u32 spread;

	t->start = t->end++;
	t->spread = t->whole_zones = 0;
	call->first_id = listed_host(call, t->start)->id;
	if (t->start >= t->in_tree)
		return;
	t->limit = t->in_tree;
	if (t->start < t->near) {
		t->limit = t->start + take_share(t->near - t->start, &t->near_blocks);
		/* Within a zone the ids ascend, so the last differs most from the first. */
		spread = (listed_host(call, t->limit - 1)->id - 1U) ^ (call->first_id - 1);
		if (block_fits(t->limit - t->start, spread, call->bsl)) {
			t->end = t->limit;
			t->spread = spread;
		}
	} else {
		t->most_zones = take_share(t->zones, &t->far_blocks);
	}
	bpf_loop(t->limit - t->end, grow_block, call, 0);
	t->zones -= t->whole_zones;
}

static long write_receiver(__u32 i, struct tree_call *call)
{
	struct work *w = call->w;
	__u32 id = listed_host(call, w->tree.start + i)->id,
	      position = (id - 1) & (w->tree.bsl - 1);

	if (w->tree.listed)
		*slot_of(&w->copy.bits, i) = bpf_htons(id);
	else
		*byte_of(&w->copy.bits, w->tree.bsl / 8 - 1, position) |= 1U << (position % 8);
	return 0;
}

/* Puts the next block in w->copy, and returns the member to send it to; or -1 at the end. */
GLOBAL int next_block(struct work *w)
{
	const struct config *cfg = config_of(w);
	const struct rmt_entry *row = row_of(w);
	const struct host *relay;
	struct tree_call call;
	struct tree *t;
	__u32 count;

	if (!cfg || !row || w->tree.end >= w->tree.count || !open_call(&call, w))
		return -1;
	t = &w->tree;
	choose_block(&call, t);
	count = t->end - t->start;
	t->bsl = block_fits(count, t->spread, cfg->short_bsl) ? cfg->short_bsl : cfg->long_bsl;
	t->listed = t->spread >= t->bsl;
	t->bift_id = default_bift_id(lowest_bit(t->bsl) - 5, t->listed, row->subdomain) +
		     (t->listed ? 0 : (call.first_id - 1) / t->bsl);
	clear_bits(&w->copy.bits);
	bpf_loop(count, write_receiver, &call, 0);
	relay = listed_host(&call, t->start + ecmp_table(w->entropy, cfg->ecmp_seed, count));
	if (count > 1) {
		struct relay_state *state = &call.states->host[below(relay->id, params.host_ids)];

		/* Written only when it changes, as all CPUs share it. */
		if (!state->used) {
			state->used = true;
			call.states->any_used = true;
		}
	}
	return (int)relay->member;
}

#endif
