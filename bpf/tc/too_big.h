/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: tells the source of a packet that is above the BIER-MTU and may not be fragmented (RFC 8296
 * section 3).
 */
#ifndef BPF_TC_TOO_BIG_H
#define BPF_TC_TOO_BIG_H

#include "tc/checksum.h"
#include "tc/network.h"

#define QUOTED 128
#define ICMP_INTERVAL_NS 1000000

struct too_big {
	__u8 type, code;
	__be16 check;
	__be32 mtu;
	__u8 quoted[QUOTED];
};

INLINE long write_icmp4(struct __sk_buff *skb, const struct edge *edge, struct too_big *icmp)
{
	struct iphdr ip = { .version = 4,
			    .ihl = 5,
			    .tot_len = bpf_htons(IPV4_LEN + sizeof(*icmp)),
			    .ttl = 64,
			    .protocol = IPPROTO_ICMP };

	ip.saddr = edge->ipv4;
	ip.daddr = ((const struct iphdr *)icmp->quoted)->saddr;
	ip.check = ~fold(SUM(ip, 0));
	icmp->type = 3;
	icmp->code = 4;
	icmp->check = ~fold(SUM(*icmp, 0));
	return STORE(skb, ETHER_LEN, ip) || STORE(skb, ETHER_LEN + IPV4_LEN, *icmp) ||
	       bpf_skb_change_tail(skb, ETHER_LEN + IPV4_LEN + sizeof(*icmp), 0);
}

INLINE long write_icmp6(struct __sk_buff *skb, struct work *w, const struct edge *edge,
			struct too_big *icmp)
{
	struct ip6_header *ip = &w->ip6;
	__u64 sum;

	ip->flow = bpf_htonl(6U << 28);
	ip->length = bpf_htons(sizeof(*icmp));
	ip->next = NEXT_ICMPV6;
	ip->hop_limit = 64;
	__builtin_memcpy(ip->source, edge->ipv6, SID_LEN);
	copy_address(ip->destination, ((const struct ip6_header *)icmp->quoted)->source);
	icmp->type = 2;
	icmp->code = 0;
	sum = SUM(*icmp, SUM(ip->source, SUM(ip->destination, 0)));
	icmp->check = ~fold(sum + ip->length + bpf_htons(NEXT_ICMPV6));
	return STORE(skb, ETHER_LEN, *ip) || STORE(skb, ETHER_LEN + IPV6_LEN, *icmp) ||
	       bpf_skb_change_tail(skb, ETHER_LEN + IPV6_LEN + sizeof(*icmp), 0);
}

INLINE void tell_source(struct __sk_buff *skb, struct work *w, const struct config *cfg)
{
	const struct edge *edge = edge_in(w->bank, w->origin);
	struct too_big *icmp = (struct too_big *)w->scratch.bytes;
	__u64 now = bpf_ktime_get_ns();
	struct ethhdr ether;

	if (!edge || now - w->last_icmp < ICMP_INTERVAL_NS || LOAD(skb, 0, ether) ||
	    LOAD(skb, ETHER_LEN, icmp->quoted))
		return;
	w->last_icmp = now;
	icmp->check = 0;
	icmp->mtu = bpf_htonl(cfg->mtu - network_length(w));
	__builtin_memcpy(ether.h_dest, ether.h_source, ETH_ALEN);
	__builtin_memcpy(ether.h_source, edge->mac, ETH_ALEN);
	if (w->proto == PROTO_IPV4 ? write_icmp4(skb, edge, icmp) : write_icmp6(skb, w, edge, icmp))
		return;
	if (!store_ether(skb, &ether))
		bpf_clone_redirect(skb, edge->ifindex, 0);
}

GLOBAL int refuse_too_big(struct __sk_buff *skb, struct work *w)
{
	const struct config *cfg = config_of(w);

	if (!cfg)
		return TC_ACT_SHOT;
	if (!is_ip(w->proto))
		return drop(skb, w, DROP_MTU_EXCEEDED);
	drop(skb, w, DROP_TOO_BIG);
	tell_source(skb, w, cfg);
	return TC_ACT_SHOT;
}

#endif
