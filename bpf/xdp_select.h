/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* XDP, before copying: which ports does this BitString need? */
#ifndef BPF_XDP_SELECT_H
#define BPF_XDP_SELECT_H

#include "lookup.h"

struct selection {
	__u64 ports;
	__u64 marks;
};

INLINE void *frame_start(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data;
}

INLINE void *frame_end(const struct xdp_md *ctx)
{
	return (void *)(long)ctx->data_end;
}

INLINE __u64 bitstring_offset(const struct rmt_entry *row)
{
	if (!is_bi6(row))
		return BIER_OFFSET;
	return row->encap == ENCAP_BI6_SRH ? BI6_SRH_OFFSET : BI6_ADDRESS_OFFSET;
}

/*
 * Runs the statement for each word `w` of a BitString. It is unrolled in full; when `words` comes
 * from the shape, the verifier removes the tests and the unused steps.
 */
#define FOR_WORDS(w, words) \
	_Pragma("unroll") for (__u32 w = 0; w < MAX_WORDS; w++) if (w >= (words)) break; \
	else

/* With several BitStringLengths at once, the length is known only from the packet's row. */
GLOBAL int mixed_overlap(struct xdp_md *ctx, __u64 offset, __u32 words, __u32 index)
{
	const struct ibmt_entry *member = at(&ibmt, index);
	const __u64 *bits = frame_start(ctx) + (offset & 0x3F);
	const void *end = frame_end(ctx);
	__u64 any = 0;

	if (!member)
		return 0;
	FOR_WORDS(w, shape.words) {
		if (w >= words || (void *)(bits + w + 1) > end)
			break;
		any |= bits[w] & ((const __u64 *)member->fbm)[w];
	}
	return any != 0;
}

GLOBAL int select_members(struct xdp_md *ctx, struct selection *out, __u32 first, __u32 members,
			  __u32 layout)
{
	const __u64 *bits = frame_start(ctx) + shape.uniform_offset;
	__u64 words = shape.words, needed = 0, marks = 0;
	__u32 bound = shape.xdp_members;

	if (!out || (shape.uniform_offset && (void *)(bits + words) > frame_end(ctx)))
		return -1;
	for (__u32 i = 0; i < bound; i++) {
		const struct ibmt_entry *member;
		__u64 any = 0;

		OPAQUE(members);
		if (i >= members)
			break;
		member = at(&ibmt, first + i);
		if (!member)
			return -1;
		if (shape.uniform_offset) {
			FOR_WORDS(w, words)
				any |= bits[w] & ((const __u64 *)member->fbm)[w];
		} else {
			any = (__u32)mixed_overlap(ctx, layout >> 8, layout & 0xFF, first + i);
		}
		any = ones_if(any);
		needed |= member->port_bit & any;
		marks |= member->marks & any;
	}
	out->ports = needed;
	out->marks = marks;
	return 0;
}

/* U-BIER has no masks: each listed id is looked up in the BIFT. */
GLOBAL int select_listed(struct xdp_md *ctx, struct selection *out, __u32 index, __u32 words)
{
	const struct bift_entry *table = at(&bift, index);
	const __be16 *ids = frame_start(ctx) + BIER_OFFSET;
	__u64 needed = 0, marks = 0, seen = 0;
	const void *end = frame_end(ctx);
	__u32 bound = shape.words;

	if (!out || !table)
		return -1;
	for (__u32 w = 0; w < bound; w++, ids += 4) {
		OPAQUE(words);
		if (w >= words)
			break;
		if ((void *)(ids + 4) > end)
			return -1;
#pragma unroll
		for (int i = 0; i < 4; i++) {
			__u64 id = bpf_ntohs(ids[i]);
			const struct bift_row *owner = bift_row(table, id);

			needed |= (__u64)(owner->marks & MARK_PORT) << (owner->port & 63);
			marks |= owner->marks;
			seen |= id;
		}
	}
	out->ports = needed;
	out->marks = marks;
	return seen < shape.ids ? 0 : -1;
}

#endif
