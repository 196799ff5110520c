// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
/* What the benchmark compares the router with, and the sink that counts and checks its copies. */
#include "xdp/select.h"

#define SAMPLE 1536
#define SHORTEST 120 /* the agent's probes are shorter */
#define MEMBERS 16

struct arrival {
	__u64 frames, sum;
	__u8 sample[SAMPLE];
	__u64 time; /* of the last frame, if it is not 0 already: the clock costs too much otherwise
		     */
};

/* RFC 8279's BIFT has a row per bit; the draft's IBMT, a row per member. */
struct mask_row {
	__u64 member;
	__u64 fbm[MAX_WORDS];
};

struct scratch {
	__u64 rest[MAX_WORDS], copy[MAX_WORDS];
	__u64 members;
	__u32 next_word;
};

MAP(arrivals, ARRAY, __u32, struct arrival, 256);
MAP(rows, ARRAY, __u32, struct mask_row, MAX_BSL);
MAP(member_rows, ARRAY, __u32, struct mask_row, 256);
MAP(scratches, ARRAY, __u32, struct scratch, 1);

/* Sums the first 64 bytes of every frame, and keeps a whole one now and then. */
SEC("xdp.frags")
int sink(struct xdp_md *ctx)
{
	struct arrival *arrival = at(&arrivals, ctx->ingress_ifindex);
	__u64 size = frame_end(ctx) - frame_start(ctx), sum = 0;
	const __u64 *word = frame_start(ctx);

	if (!arrival || (void *)word + SHORTEST > frame_end(ctx))
		return XDP_DROP;
	/* An ingress probes the path MTU. */
	if (((const __u8 *)word)[ETHER_LEN + 9] == PROTO_OAM &&
	    ((const __u8 *)word)[ETHER_LEN - 2] == ETHERTYPE_BIER >> 8)
		return XDP_DROP;
#pragma unroll
	for (int i = 0; i < 8; i++)
		sum += word[i];
	arrival->sum += sum;
	if (arrival->time)
		arrival->time = bpf_ktime_get_ns();
	OPAQUE(size);
	size--;
	OPAQUE(size);
	if (!(arrival->frames++ % 4096) && size < SAMPLE)
		bpf_xdp_load_bytes(ctx, 0, arrival->sample, size + 1);
	return XDP_DROP;
}

SEC("xdp.frags")
int broadcast(struct xdp_md *ctx __attribute__((unused)))
{
	return (int)bpf_redirect_map(&ports, 0, BPF_F_BROADCAST);
}

SEC("xdp.frags")
int pass(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}

SEC("xdp.frags")
int discard(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_DROP;
}

SEC("xdp.frags/devmap")
int pass_copy(struct xdp_md *ctx __attribute__((unused)))
{
	return XDP_PASS;
}

SEC("tc")
int pass_tc(struct __sk_buff *skb __attribute__((unused)))
{
	return -1;
}

/*
 * The least that a sender's program can do: make room for a header, and send clones to the device
 * in member_rows[0]. With no clones to make, the packet itself goes there.
 */
SEC("tc")
int only_clone(struct __sk_buff *skb)
{
	const struct mask_row *order = at(&member_rows, 0);

	if (!order ||
	    bpf_skb_adjust_room(skb, IPV4_LEN + UDP_LEN + BIER_LEN + 32, BPF_ADJ_ROOM_MAC, 0))
		return -1;
	for (__u64 i = 0; i < MAX_SHARED_COPIES && i < order->fbm[0]; i++)
		bpf_clone_redirect(skb, order->member, 0);
	return (int)bpf_redirect(order->fbm[0] ? 0 : order->member, 0);
}

/* The draft's steps 3 and 4, for copies that went to every port. */
SEC("xdp.frags/devmap")
int filter(struct xdp_md *ctx)
{
	const struct mask_row *row = at(&member_rows, ctx->egress_ifindex);
	__u64 *bits = frame_start(ctx) + BIER_OFFSET, any = 0;

	if (!row || (void *)(bits + 4) > frame_end(ctx))
		return XDP_DROP;
#pragma unroll
	for (int w = 0; w < 4; w++)
		any |= bits[w] &= row->fbm[w];
	return any ? XDP_PASS : XDP_DROP;
}

/* The two methods below each work out every copy's BitString, and nothing else. */
GLOBAL int walk_step(struct scratch *s)
{
	__u64 words = params.words, word = 0, i;
	const struct mask_row *row;

	if (!s)
		return 1;
	for (i = s->next_word % MAX_WORDS; i < words && !word; i++)
		word = s->rest[(words - 1 - i) % MAX_WORDS];
	if (!word)
		return 1;
	s->next_word = i - 1;
	word = bpf_be64_to_cpu(word);
	row = at(&rows, s->next_word * 64 + popcount((word & -word) - 1));
	if (!row)
		return 1;
	FOR_WORDS(w, words) {
		s->copy[w] = s->rest[w] & row->fbm[w];
		s->rest[w] &= ~row->fbm[w];
	}
	s->members |= 1ULL << (row->member & 63);
	return 0;
}

INLINE struct scratch *start(struct xdp_md *ctx)
{
	const __u64 *bits = frame_start(ctx) + BIER_OFFSET;
	struct scratch *s = at(&scratches, 0);
	__u64 words = params.words;

	if (!s || (void *)(bits + words) > frame_end(ctx))
		return NULL;
	FOR_WORDS(w, words)
		s->rest[w] = ((const volatile __u64 *)bits)[w];
	s->members = s->next_word = 0;
	return s;
}

SEC("xdp")
int by_bit(struct xdp_md *ctx)
{
	struct scratch *s = start(ctx);

	for (int i = 0; s && i <= MEMBERS; i++)
		if (walk_step(s))
			break;
	return s ? (int)s->members : 0;
}

GLOBAL int member_step(struct scratch *s, __u32 member)
{
	const struct mask_row *row = at(&member_rows, member);
	__u64 words = params.words, any = 0;

	if (!s || !row)
		return 0;
	FOR_WORDS(w, words)
		any |= s->rest[w] & row->fbm[w];
	if (!any)
		return 0;
	FOR_WORDS(w, words)
		s->copy[w] = s->rest[w] & row->fbm[w];
	s->members |= 1ULL << (member & 63);
	return 0;
}

SEC("xdp")
int by_member(struct xdp_md *ctx)
{
	struct scratch *s = start(ctx);

	for (int i = 0; s && i < MEMBERS; i++)
		member_step(s, i);
	return s ? (int)s->members : 0;
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
