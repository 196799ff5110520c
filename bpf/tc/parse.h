/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: finds the group and the BitString in each encapsulation. */
#ifndef BPF_TC_PARSE_H
#define BPF_TC_PARSE_H

#include "encap/bi6.h"
#include "encap/bier.h"
#include "encap/tunnel.h"
#include "tc/checksum.h"
#include "tc/payload.h"

/* A parser returns 0, a drop reason, or this. It never changes the packet. */
#define NOT_OURS (-1)

INLINE int take_ttl(struct work *w, __u32 word0)
{
	w->word0 = word0 - 1;
	return word0 & BIER_TTL_MASK ? 0 : DROP_TTL_EXPIRED;
}

/* The sample names the sender, so that `bier monitor` can. */
INLINE int refuse_source(struct work *w)
{
	w->addresses.group[0] = w->addresses.group[1] = 0;
	copy_address(w->addresses.source, w->ip6.source);
	w->has_addresses = true;
	return DROP_BAD_SOURCE;
}

/* An RFC 8296 header at `offset`; the packet ends at w->body. */
GLOBAL int parse_bier(struct __sk_buff *skb, struct work *w, __u32 offset, __u32 kind)
{
	const struct index_entry *group, *port;
	bool mpls = kind == INDEX_MPLS;
	const struct rmt_entry *row;
	struct bier_fields bier;
	__be32 header[3];
	__u32 end;

	if (!w)
		return NOT_OURS;
	if (LOAD(skb, offset, header[0]))
		return mpls ? NOT_OURS : DROP_TRUNCATED;
	w->bift_id = label_of(header[0]);
	group = find_quickly(w->bank, kind, w->bift_id);
	if (!group) {
		w->probe = mpls ? offset : 0;
		return mpls ? NOT_OURS : DROP_UNKNOWN_BIFT_ID;
	}
	if (LOAD(skb, offset, header))
		return DROP_TRUNCATED;
	bier = read_bier(header);
	w->entropy = bier.entropy;
	w->word2 = bier.word2;
	w->proto = bier.proto;
	w->row = row_for(w->bank, group, w->entropy);
	row = row_of(w);
	if (!row)
		return DROP_UNKNOWN_BIFT_ID;
	if (!header_valid(&bier, mpls, row->bsl_code)) {
		port = find(w->bank, INDEX_PORT, w->ifindex);
		if (!port || port->value != ROLE_CORE_VPP ||
		    !header_valid(&bier, mpls, row->bsl_code - 1))
			return DROP_BAD_HEADER;
		w->proto = proto_from_vpp(w->proto);
	}
	end = w->body;
	w->head = offset + BIER_LEN + row->form.words * 8U;
	clear_bits(&w->bits);
	if (w->head > end ||
	    load(skb, offset + BIER_LEN, &w->bits, row->form.words * 8UL, MAX_BYTES))
		return DROP_TRUNCATED;
	w->body = end - w->head;
	return take_ttl(w, bier.word0);
}

/* read_tunnel() for the IP header at `offset`. */
INLINE enum reading load_tunnel(struct __sk_buff *skb, __u32 bank, __u32 offset,
				struct outer *outer)
{
	const struct config *cfg = has(FEATURE_TUNNEL) ? at(&config, bank) : NULL;
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);
	union tunnel_header h;

	if (!cfg)
		return NOT_OUR_TUNNEL;
	/* A BIERin6 packet may be too short for the whole of `h`. */
	if (ipv4 ? bpf_skb_load_bytes(skb, offset, &h, IPV4_LEN + UDP_LEN) :
		   LOAD(skb, offset, h) && (LOAD(skb, offset, h.ip6) || h.ip6.next == IPPROTO_UDP))
		return NOT_OUR_TUNNEL;
	return may_be_tunnel(ipv4, &h, &h + 1) ? read_tunnel(ipv4, &h, cfg, outer) : NOT_OUR_TUNNEL;
}

/*
 * A report or query that has our BFIR-id. Passed on from our address, it would count as ours. It
 * may still be for us, from a host that shares our BFR-id.
 */
INLINE bool speaks_for_us(struct __sk_buff *skb, struct work *w)
{
	const struct rmt_entry *row = row_of(w);
	const struct config *cfg;
	struct iphdr ip;

	if (!row || (__u16)w->word2 != row->bfir_id)
		return false;
	if (w->proto == PROTO_IPV4 && !LOAD(skb, w->head, ip) && ip.protocol == IPPROTO_IGMP)
		map_ipv4(w->addresses.group, ip.daddr);
	else if (w->proto != PROTO_IPV6 ||
		 LOAD(skb, w->head + IPV6_LEN - SID_LEN, w->addresses.group))
		return false;
	cfg = config_of(w);
	return cfg && cfg->cluster && is_for_agent(cfg, w);
}

GLOBAL int parse_tunnel(struct __sk_buff *skb, struct work *w)
{
	struct outer outer = {};
	enum reading reading = w ? load_tunnel(skb, w->bank, ETHER_LEN, &outer) : NOT_OUR_TUNNEL;
	__u32 start, end;
	int verdict;

	if (reading == NOT_OUR_TUNNEL)
		return NOT_OURS;
	copy_address(w->ip6.source, outer.source);
	start = ETHER_LEN + outer.length;
	end = w->body = ETHER_LEN + outer.total;
	verdict = parse_bier(skb, w, start, outer.mpls ? INDEX_MPLS : INDEX_ETHERNET);
	if (verdict == NOT_OURS)
		return verdict;
	if (!source_allowed(w->bank, outer.source))
		return refuse_source(w);
	if (verdict)
		return verdict;
	if (end > skb->len)
		return DROP_TRUNCATED;
	if (reading == DAMAGED_TUNNEL ||
	    (outer.sum && !outer.unsummed &&
	     fold((__u64)outer.sum + sum_bytes(skb, &w->scratch.chunk, start, end)) != 0xFFFF))
		return DROP_BAD_TUNNEL;
	if (speaks_for_us(skb, w))
		w->word0 &= ~BIER_TTL_MASK;
	w->outer_ecn = outer.ecn;
	w->in_udp = outer.mpls;
	return 0;
}

/*
 * Loads the IPv6 header at `offset`, and returns find_locator() of its BI6 SID. That is the
 * destination, or else the SID right after our own (section 6.2 of the BI6 draft), which then
 * replaces the destination in `ip` and sets `to_visit`.
 */
INLINE int load_bi6(struct __sk_buff *skb, __u32 bank, __u32 offset, struct ip6_header *ip,
		    __u32 *to_visit)
{
	const struct config *cfg;
	struct srh srh;
	int position;

	if (!has(FEATURE_BI6) || skb->protocol != bpf_htons(ETH_P_IPV6) || LOAD(skb, offset, *ip))
		return -1;
	position = find_locator(bank, ip->destination);
	if (position >= 0 || ip->next != NEXT_ROUTING)
		return position;
	cfg = at(&config, bank);
	offset += IPV6_LEN;
	if (!cfg || !same_address(ip->destination, cfg->sid) || LOAD(skb, offset, srh) ||
	    !srh.segments_left ||
	    LOAD(skb, offset + SRH_LEN + (srh.segments_left - 1U) * SID_LEN, ip->destination))
		return -1;
	*to_visit = 1;
	return find_locator(bank, ip->destination);
}

GLOBAL int parse_bi6(struct __sk_buff *skb, struct work *w, __u32 position, __u32 to_visit)
{
	const struct index_entry *group = at(&bier_index, position);
	const struct rmt_entry *row;
	__u32 end, entries;

	if (!group || !w)
		return NOT_OURS;
	if (!source_allowed(w->bank, w->ip6.source))
		return refuse_source(w);
	w->entropy = flow_label(&w->ip6);
	w->row = row_for(w->bank, group, w->entropy);
	row = row_of(w);
	if (!row || !is_ipv6(w->ip6.flow))
		return DROP_BAD_HEADER;
	end = ETHER_LEN + IPV6_LEN + bpf_ntohs(w->ip6.length);
	if (end > skb->len)
		return DROP_TRUNCATED;
	entries = bitstring_entries(row);
	w->head = ETHER_LEN + IPV6_LEN;
	if (w->ip6.next == NEXT_ROUTING) {
		if (LOAD(skb, w->head, w->srh) || !srh_valid(&w->ip6, &w->srh, entries, to_visit))
			return DROP_BAD_SRH;
		/* The segment list becomes part of the head, which strips the path SIDs. */
		w->head = BI6_SRH_OFFSET + (w->srh.last_entry + 1U) * SID_LEN;
		w->tlvs = BI6_SRH_OFFSET + w->srh.length * 8U - w->head;
	} else if (entries) {
		return DROP_BAD_SRH;
	} else {
		w->srh = (struct srh){ .next = w->ip6.next };
	}
	w->body = end - w->head;
	w->proto = proto_of_next_header(w->srh.next);
	w->word2 = 0;
	clear_bits(&w->bits);
	if (!entries)
		copy_address(w->bits.word, w->ip6.destination);
	else if (load(skb, BI6_SRH_OFFSET, &w->bits, entries * (__u64)SID_LEN, MAX_BYTES))
		return DROP_BAD_SRH;
	return take_ttl(w, w->ip6.hop_limit);
}

GLOBAL int parse(struct __sk_buff *skb, struct work *w)
{
	__u32 to_visit = 0;
	int position;

	if (!w)
		return NOT_OURS;
	w->body = skb->len;
	w->ip6.source[0] = w->ip6.source[1] = 0; /* or a report would pass for the last tunnel's */
	switch (bpf_ntohs(skb->protocol)) {
	case ETHERTYPE_BIER:
		return parse_bier(skb, w, ETHER_LEN, INDEX_ETHERNET);
	case ETHERTYPE_MPLS:
		return parse_bier(skb, w, ETHER_LEN, INDEX_MPLS);
	case ETH_P_IPV6:
	case ETH_P_IP:
		position = load_bi6(skb, w->bank, ETHER_LEN, &w->ip6, &to_visit);
		if (position >= 0)
			return parse_bi6(skb, w, position, to_visit);
		return has(FEATURE_TUNNEL) ? parse_tunnel(skb, w) : NOT_OURS;
	default:
		return NOT_OURS;
	}
}

#endif
