/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * XDP: several copies on one port. A devmap that holds the port n times makes n equal copies, and
 * the egress program cannot tell them apart. So the receiving program queues what each copy is to
 * be, and the egress program takes the next entry for each. Both run on one CPU, the second a
 * little later.
 *
 * Entries are numbered, and a packet names its own. A copy that the kernel fails to make then costs
 * that packet's last member its copy, and shifts nothing.
 */
#ifndef BPF_XDP_SHARED_H
#define BPF_XDP_SHARED_H

#include "common/tree.h"
#include "encap/tunnel.h"
#include "xdp/redirect.h"

/* The kernel holds back up to 16 copies for a device, and one packet adds MAX_SHARED_COPIES. */
#define QUEUE_PLACES 64
#define BLOCK_WORDS 16

/* A copy in a relay tree has a BitString, and maybe a BSL, of its own. */
struct block {
	__u32 bift_id, words;
	__u64 bits[BLOCK_WORDS];
};

struct copy_queue {
	__u32 first, end; /* of the packet being planned; `first` moves on once it is sent */
	__u32 next;	  /* for the egress program */
	struct planned {
		__u32 number, member;
	} entry[QUEUE_PLACES];
	struct block block[QUEUE_PLACES];
};

MAP(copy_queues, PERCPU_ARRAY, __u32, struct copy_queue, MAX_SHARED_PORTS);

INLINE bool one_shared_port(void)
{
	__u64 ports = params.shared_ports;

	return !(ports & (ports - 1));
}

INLINE __u32 shared_number(__u64 port_bit)
{
	return one_shared_port() ? 0 : popcount(params.shared_ports & (port_bit - 1));
}

INLINE bool queue_copy(struct copy_queue *queue, __u32 member)
{
	__u32 number = queue->end;

	if (number - queue->first >= MAX_SHARED_COPIES)
		return false;
	queue->entry[below(number, QUEUE_PLACES)] = (struct planned){ number, member };
	queue->end = number + 1;
	return true;
}

GLOBAL int mark_served(struct work *w, __u32 index)
{
	const struct ibmt_entry *member = at(&ibmt, index);
	__u32 words = params.words;

	for (__u32 i = 0; w && member && i < words; i++)
		w->unserved.word[i] &= ~((const __u64 *)member->fbm)[i];
	return 0;
}

/* RFC 8279 section 6.5, for one word of w->unserved. Returns -1 if there are too many copies. */
GLOBAL int plan_word(struct work *w, __u32 shared, __u32 first_member, __u64 i)
{
	const struct owners *owner = w ? at(&owners, w->row) : NULL;
	struct copy_queue *queue = at(&copy_queues, shared);
	const __u16 *member_of;
	__u64 word;

	if (!owner || !queue || i >= params.words)
		return -1;
	member_of = owner->member + i * 64;
	word = w->unserved.word[i];
#pragma nounroll
	for (int n = 0; n <= MAX_SHARED_COPIES; n++) {
		__u32 member;

		if (!word)
			return 0;
		member = member_of[bit_hash(word)];
		word &= word - 1;
		if (member & HAS_MORE_BITS) {
			member &= ~HAS_MORE_BITS;
			mark_served(w, first_member + member);
			word &= w->unserved.word[i];
		}
		if (!queue_copy(queue, first_member + member))
			break;
	}
	return -1;
}

/* Queues the copies for the members of w->row that are on one shared port. */
GLOBAL int plan_port(struct work *w, __u64 port, __u32 shared)
{
	const struct rmt_entry *row = row_of(w);
	struct copy_queue *queue = at(&copy_queues, shared);
	__u32 words = params.words, used;

	if (!row || !queue)
		return -1;
	queue->end = queue->first;
	for (__u32 i = 0; i < words; i++) {
		const struct slice *slice =
			at(&stripes, w->row * slices_in(words) + i / SLICE_WORDS);

		OPAQUE(port);
		if (!slice || port >= params.ports)
			return -1;
		/* Past the row's own length, the mask is 0. */
		w->unserved.word[i] = w->bits.word[i] & slice->port[port].word[i % SLICE_WORDS];
	}
	used = row->form.words;
	for (__u32 i = 0; i < words; i++) {
		OPAQUE(used);
		if (i >= used)
			break;
		if (w->unserved.word[i] && plan_word(w, shared, row->first_member, i))
			return -1;
	}
	return 0;
}

INLINE bool fits_member(const struct work *w, const struct ibmt_entry *member)
{
	return w->body + BIER_LEN + w->tree.bsl / 8 + tunnel_length(member->tunnel) <=
		       member->mtu &&
	       (!member->path_mtu || w->body <= member->path_mtu) &&
	       w->tree.bsl <= BLOCK_WORDS * 64 &&
	       w->body <= MAX_XDP_TUNNEL - BIER_OFFSET - MAX_BYTES;
}

/* Queues the block in w->copy. All must be on one port, which is left in `need`. */
GLOBAL int plan_block(struct work *w, struct selection *need, __u32 index)
{
	const struct ibmt_entry *member = at(&ibmt, index);
	struct copy_queue *queue;
	struct block *block;
	__u32 words = params.words < BLOCK_WORDS ? params.words : BLOCK_WORDS;

	if (!w || !need || !member)
		return -1;
	queue = at(&copy_queues, shared_number(member->port_bit));
	if (!queue || !(member->port_bit & params.shared_ports) ||
	    (need->ports & ~member->port_bit) || !fits_member(w, member))
		return -1;
	if (!need->ports)
		queue->end = queue->first;
	need->ports = member->port_bit;
	block = &queue->block[below(queue->end, QUEUE_PLACES)];
	if (!queue_copy(queue, index))
		return -1;
	block->bift_id = w->tree.bift_id;
	block->words = w->tree.bsl / 64;
	for (__u32 i = 0; i < words; i++)
		block->bits[i] = ((const volatile __u64 *)w->copy.bits.word)[i];
	return 0;
}

/* Queues the copies of a relay tree for the receivers in w->bits. */
GLOBAL int plan_blocks(struct work *w, struct selection *need)
{
	const struct rmt_entry *row = row_of(w);
	int index = 0;

	if (!row || !need)
		return -1;
	w->deliver = w->unroutable = false;
	start_tree(w, 0);
	want_bits(w, row->form.bsl, set_of(row));
	list_receivers(w);
#pragma nounroll
	for (int n = 0; n <= MAX_SHARED_COPIES && (index = next_block(w)) >= 0; n++)
		if (plan_block(w, need, index))
			return -1;
	need->ports |= w->deliver ? params.local_port : 0;
	need->marks = w->unroutable ? MARK_NULL : 0;
	return index < 0 && (!w->deliver || params.local_port) ? 0 : -1;
}

/* Puts the packet in `work`. Returns NULL if its BitString is cut short. */
INLINE struct work *borrow_work(struct xdp_md *ctx, const struct rmt_entry *row, __u32 index)
{
	const __be32 *header = frame_start(ctx) + ETHER_LEN;
	__u64 last = row->form.words * 8UL - 1;
	struct work *w = at(&work, 0);

	if (!w || (void *)(header + 3) > frame_end(ctx))
		return NULL;
	w->bank = bank_of_row(index);
	w->row = index;
	w->entropy = read_bier(header).entropy;
	w->body = frame_length(ctx) - BIER_OFFSET - last - 1;
	if (!params.uniform_offset)
		clear_bits(&w->bits);
	OPAQUE(last);
	return last < MAX_BYTES && !bpf_xdp_load_bytes(ctx, BIER_OFFSET, &w->bits, last + 1) ? w :
											       NULL;
}

/* The egress program's next entry for a packet; false if it has been overwritten. */
INLINE bool take_planned(struct copy_queue *queue, const struct metadata *metadata,
			 struct planned *out)
{
	__u32 number = queue->next;

	if (number - metadata->shared.first >= metadata->shared.copies)
		number = metadata->shared.first;
	queue->next = number + 1;
	*out = queue->entry[number % QUEUE_PLACES];
	return out->number == number;
}

#endif
