/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC's picture of a packet: a head that each copy replaces, and a body that all copies share. */
#ifndef BPF_WORK_H
#define BPF_WORK_H

#include <linux/in.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <linux/udp.h>

#include "lookup.h"

#define PASS TC_ACT_UNSPEC /* other people's filters still run */
#define DONE TC_ACT_STOLEN
#define REPLICATE 100 /* no verdict yet: the packet is ready for its copies */
#define NO_ROW (~0U)
#define NO_EDGE MAX_EDGES
#define CHUNK 512

/* BFR-ids that are still to be packed into packets. Those already packed are 0. */
struct id_list {
	__u32 count, next;
	__u16 id[MAX_BSL];
};

struct bitstring {
	__u64 word[MAX_WORDS];
};

/* Per CPU. Our hooks never nest: what they send reaches the next one through a queue. */
struct work {
	__u32 bank;
	__u32 ifindex;
	__u32 origin; /* the edge that the payload came from */
	__u32 head, body;
	__u32 tlvs; /* SRH TLVs, at the start of the body */

	__u32 bift_id;
	__u32 word0; /* traffic class, and the TTL that copies get */
	__u32 entropy;
	__u32 word2;
	__u32 proto;
	struct ip6_header ip6; /* BI6; the destination is the BI6 SID */
	struct srh srh;	       /* BI6; `next` describes the payload, with or without an SRH */

	enum { ONE_PACKET, FLOW_PACKETS, REQUESTED_PACKETS } packets;
	__u32 row, member; /* progress */
	__u32 copy_si;	   /* added to the member's BIFT-id */
	__u32 translating_for;
	bool deliver, expired, matched, sent, unroutable;
	bool request_ubier;

	struct flow_key flow;
	struct {
		__u32 version, parts, proto;
		__u64 group;
	} taken; /* from the flow's entry */
	__u32 parts, set_size, sets;
	struct bier_request request;
	__u64 last_icmp;

	struct bitstring bits, unserved;
	struct {
		__be32 pad, word[3]; /* a BIER header, or in the last two an SRH */
		struct bitstring bits;
	} copy;
	union {
		__u8 bytes[CHUNK];
		struct bier_punt punt;
	} scratch __attribute__((aligned(8)));
	struct id_list requested, translated;
};

MAP(work, PERCPU_ARRAY, __u32, struct work, 1);

/* What a bpf_loop() callback needs. */
struct call {
	struct __sk_buff *skb;
	struct work *w;
};

INLINE int drop(const struct __sk_buff *skb, const struct work *w, __u32 reason)
{
	count_drop(reason, w->ifindex, w->bift_id, skb->len);
	return TC_ACT_SHOT;
}

INLINE long load(struct __sk_buff *skb, __u32 offset, void *to, __u64 length, __u64 room)
{
	OPAQUE(length);
	if (length > room)
		return -1;
	length--; /* the verifier of Linux 6.1 learns nothing from a test for 0 */
	OPAQUE(length);
	return length < room ? bpf_skb_load_bytes(skb, offset, to, length + 1) : -1;
}

/* For bytes after the MAC header, which a NIC's checksum of the packet covers. */
INLINE long store(struct __sk_buff *skb, __u32 offset, const void *from, __u64 length, __u64 room)
{
	length--;
	OPAQUE(length);
	if (length >= room)
		return -1;
	return bpf_skb_store_bytes(skb, offset, from, length + 1, BPF_F_RECOMPUTE_CSUM);
}

#define LOAD(skb, offset, object) bpf_skb_load_bytes(skb, offset, &(object), sizeof(object))
#define STORE(skb, offset, object) \
	bpf_skb_store_bytes(skb, offset, &(object), sizeof(object), BPF_F_RECOMPUTE_CSUM)

GLOBAL int clear_bits(struct bitstring *bits)
{
	__u32 words = shape.words;

	for (__u32 i = 0; bits && i < words; i++)
		*(volatile __u64 *)&bits->word[i] = 0;
	return 0;
}

/*
 * bpf_skb_adjust_room() works only on what the kernel takes for IP, and no helper sets the
 * protocol. Popping a VLAN tag from the frame itself does: it reads the ethertype again.
 */
INLINE long pose_as_ipv4(struct __sk_buff *skb)
{
	__be16 ipv4 = bpf_htons(ETH_P_IP);

	return bpf_skb_store_bytes(skb, ETHER_LEN - 2, &ipv4, sizeof(ipv4), 0) ||
	       bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0) ||
	       bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0) || bpf_skb_vlan_pop(skb) ||
	       bpf_skb_vlan_pop(skb);
}

/* Leaves `head` bytes of no particular value in front of the body. */
GLOBAL int resize_head(struct __sk_buff *skb, struct work *w, __u32 head)
{
	int growth;

	if (!w)
		return -1;
	growth = (int)(head - w->head);
	if (!growth)
		return 0;
	if (skb->protocol != bpf_htons(ETH_P_IP) &&
	    (skb->protocol != bpf_htons(ETH_P_IPV6) || growth < 0) && pose_as_ipv4(skb))
		return -1;
	if (bpf_skb_adjust_room(skb, growth, BPF_ADJ_ROOM_MAC, 0))
		return -1;
	w->head = head;
	return 0;
}

INLINE __u16 fold(__u64 sum)
{
	sum = (sum & 0xFFFFFFFF) + (sum >> 32);
	sum = (sum & 0xFFFF) + (sum >> 16);
	sum = (sum & 0xFFFF) + (sum >> 16);
	return (__u16)((sum & 0xFFFF) + (sum >> 16));
}

#define SUM(object, seed) ((__u32)bpf_csum_diff(NULL, 0, (void *)&(object), sizeof(object), seed))

GLOBAL int sum_chunk(struct __sk_buff *skb, struct work *w, __u32 offset, __u32 end)
{
	__u64 length = end - offset < CHUNK ? end - offset : CHUNK;

	if (!w)
		return 0;
	if (length < CHUNK)
		__builtin_memset(w->scratch.bytes, 0, CHUNK);
	if (load(skb, offset, w->scratch.bytes, length, CHUNK))
		return 0;
	return fold(SUM(w->scratch.bytes, 0));
}

/* The Internet checksum's sum over part of the packet, of up to 16 KiB. */
GLOBAL int sum_bytes(struct __sk_buff *skb, struct work *w, __u32 start, __u32 end)
{
	__u64 sum = 0;

#pragma nounroll
	for (int i = 0; i < 32; i++, start += CHUNK) {
		OPAQUE(start);
		OPAQUE(end);
		if (end - start - 1 >= 1U << 16)
			break;
		sum += (__u32)sum_chunk(skb, w, start, end);
	}
	return fold(sum);
}

INLINE void map_ipv4(__u64 *to, __be32 address)
{
	to[0] = 0;
	((__be32 *)to)[2] = bpf_htonl(0xFFFF);
	((__be32 *)to)[3] = address;
}

INLINE __be32 unmap_ipv4(const __u64 *address)
{
	return ((const __be32 *)address)[3];
}

INLINE bool same_address(const __u64 *a, const __u64 *b)
{
	return a[0] == b[0] && a[1] == b[1];
}

INLINE void copy_address(__u64 *to, const __u64 *from)
{
	to[0] = from[0];
	to[1] = from[1];
}

#endif
