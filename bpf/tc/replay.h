/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: sends a datagram of a busy flow as the one before it was sent.
 *
 * Finding a flow, its row and its relays, and building each copy's head, costs as much as making
 * the copies, and gives the same heads every time. So record.h keeps them. A recording lasts only
 * for the clock tick, the CPU and the tables that it was made with, so nobody needs to withdraw it.
 */
#ifndef BPF_TC_REPLAY_H
#define BPF_TC_REPLAY_H

#include "common/tunnel.h"
#include "tc/checksum.h"

#ifndef IN_SHORTCUT
#define IN_SHORTCUT false
#endif

#define RECORDINGS 64
#define LONGEST_HEAD (ETHER_LEN + IPV6_LEN + UDP_LEN + BIER_LEN + 1024 / 8)
#define NOT_RECORDED 101 /* no verdict: the packet is as it was */

/* The fields that decide a datagram's copies; the rest of it is only carried. */
struct datagram {
	struct addresses_seen addresses;
	__u32 tos, hash;
};

struct recording {
	struct datagram datagram;
	__u64 round;
	enum { SEEN_ONCE, UNFINISHED, FINISHED } state;
	__u32 first, copies; /* in `recorded_heads` */
	__u32 imposed;	     /* BIER packets */
	__u32 longest;	     /* payload that every copy has room for */
	__u32 bift_id;
};

struct recordings {
	__u64 tick;
	__u32 generation;
	__u32 used;	       /* of `recorded_heads` */
	__u64 round;	       /* counts the changes of tick or generation */
	__u32 queued, arrived; /* see shortcut.bpf.c */
	struct recording by_hash[RECORDINGS];
	struct chunk scratch;
};

/* What a head says of its payload. */
enum lengths { NO_LENGTHS, IN_UDP4, IN_IPV6, IN_UDP6 };

struct recorded_head {
	__u32 ifindex, traffic;
	__u32 length;
	__u32 payload; /* the length that the head is written for */
	__u8 lengths;
	__u8 for_xdp; /* see to_xdp.h */
	__u16 sum;    /* IN_UDP6: the checksum's sum, less the payload and the two lengths */
	__u16 pad;
	__u8 bytes[LONGEST_HEAD]; /* the IP header's words are aligned */
};

MAP(recordings, PERCPU_ARRAY, __u32, struct recordings, 1);
MAP(recorded_heads, PERCPU_ARRAY, __u32, struct recorded_head, RECORDED_HEADS);

/* Only a whole, plain UDP packet with no padding is recorded or replayed. */
INLINE bool read_datagram(const struct __sk_buff *skb, struct datagram *out)
{
	const __u8 *frame = (const __u8 *)(long)skb->data, *end = (const __u8 *)(long)skb->data_end;
	const struct iphdr *ip = (const void *)(frame + ETHER_LEN);
	const struct ip6_header *ip6 = (const void *)ip;
	__u32 length = skb->len - ETHER_LEN;

	if ((const __u8 *)(ip + 1) > end || !(frame[0] & 1) || skb->vlan_present || skb->gso_size)
		return false;
	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		map_ipv4(out->addresses.group, ip->daddr);
		map_ipv4(out->addresses.source, ip->saddr);
		out->tos = ip->tos;
		out->hash = ip->daddr ^ bpf_ntohl(ip->saddr) ^ out->tos;
		return *(const __u8 *)ip == 0x45 && ip->protocol == IPPROTO_UDP &&
		       bpf_ntohs(ip->tot_len) == length;
	}
	if (skb->protocol != bpf_htons(ETH_P_IPV6) || (const __u8 *)(ip6 + 1) > end)
		return false;
	copy_address(out->addresses.group, ip6->destination);
	copy_address(out->addresses.source, ip6->source);
	out->tos = (bpf_ntohl(ip6->flow) >> IPV6_CLASS_SHIFT) & 0xFF;
	out->hash = unmap_ipv4(ip6->destination) ^ bpf_ntohl(unmap_ipv4(ip6->source)) ^ out->tos;
	/* The group's first byte tells it from a mapped IPv4 address. */
	return bpf_ntohl(ip6->flow) >> 28 == 6 && ip6->next == IPPROTO_UDP &&
	       *(const __u8 *)ip6->destination == 0xFF &&
	       IPV6_LEN + bpf_ntohs(ip6->length) == length;
}

INLINE __u32 recording_number(const struct datagram *datagram)
{
	return below((datagram->hash * 0x9E3779B1) >> 26, RECORDINGS);
}

INLINE bool is_of(const struct recording *recording, const struct datagram *datagram)
{
	const struct addresses_seen *a = &recording->datagram.addresses, *b = &datagram->addresses;

	return !((a->group[0] ^ b->group[0]) | (a->group[1] ^ b->group[1]) |
		 (a->source[0] ^ b->source[0]) | (a->source[1] ^ b->source[1]) |
		 (recording->datagram.tos ^ datagram->tos));
}

INLINE bool are_current(const struct recordings *all, const struct config *cfg)
{
	return all->tick == bpf_jiffies64() && all->generation == cfg->generation;
}

INLINE struct udphdr *udp_in(struct recorded_head *head, __u32 ip_length)
{
	return (struct udphdr *)(head->bytes + ETHER_LEN + ip_length);
}

INLINE void write_lengths(struct recorded_head *head, __u32 payload)
{
	struct iphdr *ip = (struct iphdr *)(head->bytes + ETHER_LEN);
	__u32 length = head->length - ETHER_LEN + payload;

	head->payload = payload;
	if (head->lengths == IN_UDP4) {
		__u64 others = (ip->check ^ 0xFFFFU) + (ip->tot_len ^ 0xFFFFU); /* RFC 1624 */

		ip->tot_len = bpf_htons(length);
		ip->check = ~fold(others + ip->tot_len);
		udp_in(head, IPV4_LEN)->len = bpf_htons(length - IPV4_LEN);
	} else if (head->lengths != NO_LENGTHS) {
		((struct ip6_header *)ip)->length = bpf_htons(length - IPV6_LEN);
		if (head->lengths == IN_UDP6)
			udp_in(head, IPV6_LEN)->len = bpf_htons(length - IPV6_LEN);
	}
}

struct replay {
	struct __sk_buff *skb;
	struct recordings *all;
	const struct recording *recording;
	__u32 payload, head;
	__u32 payload_sum; /* 0 until one is needed */
	__u32 leaves_by;   /* if not 0, the packet itself is the last copy */
};

#define USUAL_HEAD (BIER_OFFSET + SLICE_WORDS * 8)

INLINE bool write_directly(struct __sk_buff *skb, const __u8 *bytes, __u32 length)
{
	__u8 *frame = (__u8 *)(long)skb->data;

	if (frame + length > (__u8 *)(long)skb->data_end)
		return false;
#pragma unroll
	for (__u32 i = 0; i + 8 < length; i += 8)
		*(__u64 *)(frame + i) = *(const __u64 *)(bytes + i);
	*(__u64 *)(frame + length - 8) = *(const __u64 *)(bytes + length - 8);
	return true;
}

/*
 * If a program writes to a packet without the helper, the kernel unshares every packet that it
 * gets. That is no loss in the shortcut, but would be where the machine's other traffic passes.
 */
INLINE long write_recorded(struct __sk_buff *skb, const struct recorded_head *head)
{
	const __u32 tunnelled = USUAL_HEAD + IPV4_LEN + UDP_LEN;
	__u64 last = head->length - 1;

	if (IN_SHORTCUT && head->length == tunnelled && write_directly(skb, head->bytes, tunnelled))
		return 0;
	if (IN_SHORTCUT && head->length == USUAL_HEAD &&
	    write_directly(skb, head->bytes, USUAL_HEAD))
		return 0;
	OPAQUE(last);
	return last < LONGEST_HEAD ? bpf_skb_store_bytes(skb, 0, head->bytes, last + 1, 0) : -1;
}

/* A clone, so that a failure is seen. But the service pair's failures count as tx_dropped. */
INLINE long send_recorded(struct replay *r, const struct recorded_head *head)
{
	if (IN_SHORTCUT && head->for_xdp && r->recording->copies == 1) {
		r->leaves_by = head->ifindex;
		return 0;
	}
	return (!head->for_xdp &&
		declare_ethertype(r->skb, *(const __be16 *)(head->bytes + ETHER_LEN - 2))) ||
	       bpf_clone_redirect(r->skb, head->ifindex, 0);
}

static long replay_copy(__u32 i, struct replay *r)
{
	struct recorded_head *head = at(&recorded_heads, r->recording->first + i);
	struct __sk_buff *skb = r->skb;
	struct traffic *sent;

	if (!head)
		return 1;
	if (head->payload != r->payload)
		write_lengths(head, r->payload);
	if (head->lengths == IN_UDP6) {
		struct udphdr *udp = udp_in(head, IPV6_LEN);

		if (!r->payload_sum)
			r->payload_sum = sum_bytes(skb, &r->all->scratch, r->head, skb->len);
		udp->check = udp_checksum((__u64)head->sum + r->payload_sum + 2U * udp->len);
	}
	if (head->length != r->head && !grow_head(skb, (int)(head->length - r->head)))
		r->head = head->length;
	if (head->length != r->head || write_recorded(skb, head) || send_recorded(r, head)) {
		sample_drop(DROP_COPY_FAILED, head->ifindex, r->recording->bift_id, skb->len,
			    &r->recording->datagram.addresses);
		return 0;
	}
	sent = at(&traffic, head->traffic);
	if (sent) {
		sent->tc_packets++;
		sent->bytes += skb->len;
	}
	return 0;
}

/*
 * Returns a verdict, or NOT_RECORDED. The packet's checksums must be finished, and no NIC's sum of
 * it kept. This leaves `work` alone, as it may run inside another hook of ours.
 */
INLINE int replay(struct __sk_buff *skb, struct recordings *all, const struct config *cfg,
		  const struct datagram *datagram)
{
	const struct recording *recording = &all->by_hash[recording_number(datagram)];
	struct replay r = { skb, all, recording, skb->len - ETHER_LEN, ETHER_LEN, 0, 0 };
	struct counter *imposed = at(&counters, COUNT_IMPOSED);

	if (!imposed || recording->state != FINISHED || recording->round != all->round ||
	    !is_of(recording, datagram) || r.payload > recording->longest || !are_current(all, cfg))
		return NOT_RECORDED;
	imposed->packets += recording->imposed;
	count(COUNT_REPLAYED);
	bpf_loop(recording->copies, replay_copy, &r, 0);
	return IN_SHORTCUT ? (int)bpf_redirect(r.leaves_by, 0) : DONE; /* see tc_receive() */
}

#endif
