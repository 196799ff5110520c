/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: what the edge needs to know about the IP packets that it carries. */
#ifndef BPF_TC_PAYLOAD_H
#define BPF_TC_PAYLOAD_H

#include "tc/buffer.h"

enum { ROUTER_SOLICITATION = 133, REDIRECT = 137 }; /* the first and last types of RFC 4861 */

struct payload {
	__u32 length; /* by its own header */
	__u8 header;  /* the bytes that each fragment of it would repeat */
	__u8 ttl, tos;
	bool multicast_ip, broadcast;
	bool plain_udp;		 /* with no options or extension headers */
	bool link_local;	 /* the group */
	bool local_source;	 /* no router may forward it (RFC 1812 section 5.3.7, RFC 4291
				    section 2.5.6) */
	bool neighbor_discovery; /* which is of no use beyond one link, as unicast is not carried */
	bool membership;	 /* IGMP or MLD, which concern one link whatever their group */
	__u8 mac[ETH_ALEN];	 /* of the group */
};

INLINE int read_ipv4(struct __sk_buff *skb, struct work *w, struct payload *out)
{
	struct iphdr ip;
	__u32 group;

	if (LOAD(skb, ETHER_LEN, ip) || ip.version != 4 || ip.ihl < 5)
		return -1;
	group = bpf_ntohl(ip.daddr);
	map_ipv4(w->flow.group, ip.daddr);
	map_ipv4(w->flow.source, ip.saddr);
	*out = (struct payload){
		.length = bpf_ntohs(ip.tot_len),
		.header = ip.ihl * 4U,
		.ttl = ip.ttl,
		.tos = ip.tos,
		.plain_udp = ip.ihl == 5 && ip.protocol == IPPROTO_UDP &&
			     !(ip.frag_off & bpf_htons(IP_OFFSET)),
		.multicast_ip = group >> 28 == 0xE,
		.link_local = group >> 8 == 0xE00000 || ip.protocol == IPPROTO_IGMP,
		.local_source = !ip.saddr,
		.membership = ip.protocol == IPPROTO_IGMP,
		.mac = { 0x01, 0x00, 0x5E, (group >> 16) & 0x7F, group >> 8, group }
	};
	return out->multicast_ip && out->length >= IPV4_LEN ? 0 : -1;
}

INLINE int read_ipv6(struct __sk_buff *skb, struct work *w, struct payload *out)
{
	struct ip6_header ip;
	const __u8 *group = (const __u8 *)ip.destination, *source = (const __u8 *)ip.source;
	__u8 type;

	if (LOAD(skb, ETHER_LEN, ip) || !is_ipv6(ip.flow))
		return -1;
	copy_address(w->flow.group, ip.destination);
	copy_address(w->flow.source, ip.source);
	*out = (struct payload){ .length = IPV6_LEN + bpf_ntohs(ip.length),
				 .header = IPV6_LEN + (ip.next == NEXT_FRAGMENT ? 8 : 0),
				 .ttl = ip.hop_limit,
				 .tos = ipv6_tos(&ip),
				 .plain_udp = ip.next == IPPROTO_UDP,
				 .multicast_ip = group[0] == 0xFF,
				 .local_source = source[0] == 0xFE && (source[1] & 0xC0) == 0x80,
				 .membership = ip.next == NEXT_HOP_BY_HOP && ip.hop_limit == 1,
				 .mac = { 0x33, 0x33, group[12], group[13], group[14],
					  group[15] } };
	out->link_local = (group[1] & 0xF) <= 2 || out->membership;
	out->neighbor_discovery = out->link_local && ip.next == NEXT_ICMPV6 &&
				  !LOAD(skb, ETHER_LEN + IPV6_LEN, type) &&
				  type >= ROUTER_SOLICITATION && type <= REDIRECT;
	return out->multicast_ip ? 0 : -1;
}

INLINE void note_addresses(struct work *w)
{
	copy_address(w->addresses.group, w->flow.group);
	copy_address(w->addresses.source, w->flow.source);
	w->has_addresses = true;
}

/* Reads the multicast packet after the MAC header, and its (S,G) into w->flow. */
GLOBAL int read_ip(struct __sk_buff *skb, struct work *w, struct payload *out)
{
	if (!w || !out)
		return -1;
	if (w->proto == PROTO_IPV4 ? read_ipv4(skb, w, out) : read_ipv6(skb, w, out))
		return -1;
	note_addresses(w);
	return ETHER_LEN + out->length <= skb->len ? 0 : -1;
}

GLOBAL int lower_ip_ttl(struct __sk_buff *skb, __u32 proto)
{
	/* IPv4's TTL is the first byte of its word, and IPv6's hop limit the second. */
	__u32 at = proto == PROTO_IPV4 ? 8 : 6, one = proto == PROTO_IPV4 ? 256 : 1;
	__be16 old;

	return LOAD(skb, ETHER_LEN + at, old) ||
	       change_ip_word(skb, proto, ETHER_LEN, at, old, bpf_htons(bpf_ntohs(old) - one));
}

/* Linux 6.1 takes no key from memory that a global function was handed. */
INLINE void *flow_lookup(void *map, const struct work *w)
{
	struct flow_key key = w->flow;

	return bpf_map_lookup_elem(map, &key);
}

/* Looks w->flow up as (S,G), then as (*,G). */
INLINE void *find_source_in(void *map, struct work *w)
{
	const struct control *live = at(&control, 0);
	void *found = live && live->has_sources ? flow_lookup(map, w) : NULL;

	if (found)
		return found;
	w->flow.source[0] = 0;
	w->flow.source[1] = 0;
	return flow_lookup(map, w);
}

INLINE void *find_flow_in(void *map, struct work *w, const struct config *cfg)
{
	w->flow.version = cfg->flow_epoch;
	w->flow.part = 0;
	w->flow.network = w->network;
	w->flow.cohort = 0;
	return find_source_in(map, w);
}

/* Leaves in w->flow the key of the longest range that has the packet's group; false if none has. */
GLOBAL int find_range(struct work *w, __u32 in_listeners)
{
	const struct config *cfg = config_of(w);

#pragma nounroll
	for (__u64 i = 0; cfg && i < MAX_PREFIX_LENGTHS && i < cfg->ranges.count; i++) {
		/* So short a range is IPv6's, though a mapped group would have its key. */
		if (w->proto == PROTO_IPV4 && cfg->ranges.length[i] < 96)
			break;
		w->flow.group[0] = w->addresses.group[0] & cfg->ranges.mask[i][0];
		w->flow.group[1] = w->addresses.group[1] & cfg->ranges.mask[i][1];
		mark_range(w->flow.group, cfg->ranges.length[i]);
		copy_address(w->flow.source, w->addresses.source);
		if (in_listeners ? find_source_in(&listeners, w) != NULL :
				   find_source_in(&flows, w) != NULL)
			return true;
	}
	return false;
}

/* Of the packet that read_ip() has read. */
INLINE bool is_for_agent(const struct config *cfg, const struct work *w)
{
	__u64 nonzero = ~0ULL;

#pragma unroll
	for (int i = 0; i < 4; i++)
		nonzero &= ones_if((cfg->overlay_groups[i][0] ^ w->addresses.group[0]) |
				   (cfg->overlay_groups[i][1] ^ w->addresses.group[1]));
	return !nonzero;
}

#endif
