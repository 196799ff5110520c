/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The packet in hand: a head that each copy replaces, and a body that all copies share. XDP borrows
 * this room to plan several copies for one interface, and for checksums.
 */
#ifndef BPF_COMMON_WORK_H
#define BPF_COMMON_WORK_H

#include "common/ip.h"
#include "common/lookup.h"

#define NO_ROW (~0U)
#define NO_EDGE MAX_EDGES
#define CHUNK 512
#define OUTER_ROOM 68 /* for Ethernet, IPv6 and UDP, and so that the BitString is aligned */
#define MAX_STEPS (1 << 22)

/* BFR-ids that are still to be packed into packets. Those already packed are 0. */
struct id_list {
	__u32 count, next;
	__u16 id[MAX_BSL];
};

struct bitstring {
	__u64 word[MAX_WORDS];
};

/* How far fragment.h has got with the payload. */
struct fragments {
	bool saved; /* the whole payload is in `whole_payload`, and the fields below describe it */
	bool cut;   /* the buffer now holds one fragment */
	bool reassembled; /* its source sent it in fragments, so even strict_df lets it be cut */
	__u8 next_header; /* IPv6: what follows the Fragment header */
	__u32 whole;	  /* its length in the buffer, with any padding */
	__u32 header;	  /* bytes that every fragment repeats */
	__u32 data, end;  /* the part that is divided */
	__u32 offset;	  /* of `data` in the datagram, if the payload is a fragment already */
	bool more;	  /* and that one is not the last */
	__be32 id;
	__u32 sent;   /* bytes of data; 0 unless a copy is half sent */
	__u32 member; /* whose copy that is */
};

/* How far tree.h has got with the receivers. */
struct tree {
	__u8 admits; /* the values of `in_tree` that put a host in this tree */
	bool direct; /* one BitString whose receivers all get their own copy: no list is made */
	__u32 first_id, own_id;	       /* of that BitString; of this host */
	__u64 word;		       /* the bits that a walk has yet to visit, */
	__u32 index;		       /* and the next word */
	__u32 count;		       /* other hosts that receive */
	__u32 in_tree, near;	       /* those of them in the tree; those of these in our zone */
	__u32 zones;		       /* other zones that are still to be served */
	__u32 near_blocks, far_blocks; /* copies that may still be made for each */

	/* The block in hand. */
	__u32 start, end, spread, limit;
	__u32 most_zones, whole_zones, whole_end, whole_spread;
	__u32 listed, bsl, bift_id;
};

struct chunk {
	__u8 bytes[CHUNK];
};

/* Per CPU. Our hooks never nest: what they send reaches the next one through a queue. */
struct work {
	__u32 bank;
	__u32 ifindex;
	__u32 origin;  /* the edge that the payload came from */
	__u32 network; /* the payload's; 0 is the default one */
	__u32 head, body;
	__u32 tlvs; /* SRH TLVs, at the start of the body */

	__u32 bift_id;
	__u32 word0; /* traffic class, and the TTL that copies get */
	__u32 entropy;
	__u32 word2;
	__u32 proto;
	__u32 tos;	       /* the payload's DSCP and ECN; 0 if it is not IP */
	__u32 outer_ecn;       /* of the tunnel that the packet came by */
	__u32 longest;	       /* a longer payload is fragmented, whatever the link */
	struct ip6_header ip6; /* BI6; the destination is the BI6 SID */
	struct srh srh;	       /* BI6; `next` describes the payload, with or without an SRH */

	enum { ONE_PACKET, FLOW_PACKETS, REQUESTED_PACKETS } packets;
	__u32 row, member; /* in `rmt`; the next of its members to try */
	__u32 copy_si;	   /* added to the member's BIFT-id */
	__u32 translating_for;
	__u32 to_xdp; /* the member that stands for XDP, while it is still to get its copy */
	bool deliver, expired, matched, sent, unroutable;
	bool request_ubier, broadcast;
	struct fragments fragments;
	struct tree tree;
	bool summed;	 /* a NIC has summed its bytes, and writes must keep that sum true */
	bool in_udp;	 /* it came through a UDP tunnel */
	bool unfinished; /* its copies leave with the checksum yet to be made: see unfinished.h */
	bool may_leave;	 /* it is on its way out of the NIC, so it can be its own last copy */
	__u32 leaves_by; /* the interface that it leaves by as that copy, or 0 */
	__u32 probe;	 /* where an MPLS label that is not ours starts, or 0 */

	bool has_addresses;
	struct addresses_seen addresses; /* of an IP payload */
	__u64 allowed[2];      /* by level, as in struct boundary_rule: where it may pass */
	bool kept_out;	       /* of some edge by the boundary, which has been counted */
	bool to_local;	       /* the local device is to get it */
	struct audience edges; /* the access links that are still to get it */

	struct flow_key flow;
	struct {
		__u32 version, parts, proto, one_head;
		__u64 group;
	} taken; /* from the flow's entry */
	__u32 parts, set_size, sets;
	struct bier_request request;
	__u64 last_icmp;

	struct bitstring bits, unserved;
	__u32 body_sum; /* for UDP checksums; 0 until one is needed */
	struct {
		__u8 outer[OUTER_ROOM]; /* ends with the Ethernet header and any tunnel's */
		__be32 word[3];		/* a BIER header, or in the last two an SRH */
		struct bitstring bits;
	} copy;
	union {
		__u8 bytes[CHUNK];
		struct chunk chunk;
		struct bier_punt punt;
	} scratch __attribute__((aligned(8)));
	struct id_list requested, translated;
};

MAP(work, PERCPU_ARRAY, __u32, struct work, 1);

INLINE void write_ether(void *frame, const __u8 *ether)
{
	*(__u64 *)frame = *(const __u64 *)ether;
	*(__u64 *)(frame + 6) = *(const __u64 *)(ether + 6);
}

GLOBAL int clear_bits(struct bitstring *bits)
{
	__u32 words = params.words;

	for (__u32 i = 0; bits && i < words; i++)
		*(volatile __u64 *)&bits->word[i] = 0;
	return 0;
}

INLINE __u32 payload_start(const struct work *w)
{
	return w->head + w->tlvs;
}

/* The verifier has a GLOBAL function test `w` for NULL. A test of these results does that too. */
INLINE const struct config *config_of(const struct work *w)
{
	return w ? at(&config, w->bank) : NULL;
}

INLINE const struct rmt_entry *row_of(const struct work *w)
{
	return w ? at(&rmt, w->row) : NULL;
}

INLINE void start_work(struct work *w, __u32 ifindex, const struct control *live)
{
	w->bank = live_bank(live);
	w->ifindex = ifindex;
	w->origin = NO_EDGE;
	w->network = 0;
	w->packets = ONE_PACKET;
	w->tlvs = w->bift_id = w->translated.count = w->outer_ecn = w->fragments.sent = 0;
	w->longest = ~0U;
	w->body_sum = w->leaves_by = w->probe = 0;
	w->has_addresses = w->fragments.saved = w->fragments.cut = w->fragments.reassembled = false;
	w->request.ttl = w->request.flags = 0;
	w->deliver = w->expired = w->matched = w->sent = w->unroutable = false;
	w->unfinished = w->may_leave = w->in_udp = false;
}

#endif
