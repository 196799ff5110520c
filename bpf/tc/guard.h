/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: the other routers trust what comes from this machine's address, and any program can send UDP
 * from there. So of the packets that they would take for bier's, only bier's own may leave.
 *
 * Those carry no mark, as an earlier release's must pass during an upgrade. They are known by not
 * having come through the IP stack: it gives a program's packet a socket, and lowers the TTL of a
 * container's.
 */
#ifndef BPF_TC_GUARD_H
#define BPF_TC_GUARD_H

#include "tc/raw_ip.h"

#define FAMILY_PACKET 17 /* AF_PACKET */
#define IPV6_OFFSET 0xFFF8

/* An IP packet on its way out. */
struct leaving {
	struct addresses_seen addresses; /* `group` is its destination */
	__u32 next, at; /* the protocol after the IP header, and where that starts */
	__u32 ttl;
	bool cut; /* it is a first fragment, and something on the way may put it together */
};

/* Looks at places in a packet that are `stride` apart. */
struct search {
	struct __sk_buff *skb;
	__u32 bank, at, stride;
	bool found;
};

/* Lets a machine's ordinary traffic, and our own copies, leave without a map lookup. */
INLINE bool may_be_forged(const struct __sk_buff *skb, __u32 start)
{
	const union tunnel_header *h = (const void *)(long)skb->data + start;
	const void *end = (const void *)(long)skb->data_end;
	bool ipv4 = skb->protocol == bpf_htons(ETH_P_IP);

	if (!has(FEATURE_TUNNEL | FEATURE_BI6) || !ip_proto_of(skb->protocol))
		return false;
	if ((const void *)(&h->udp4 + 1) > end || (!ipv4 && has(FEATURE_BI6)))
		return true;
	if (!may_be_tunnel(ipv4, h, end))
		return ipv4 && h->ip4.ihl != 5;
	return skb->sk || (ipv4 ? h->ip4.ttl : h->ip6.hop_limit) != TUNNEL_TTL;
}

/* False for a later fragment too, which is of no use without the first. */
INLINE bool read_leaving(struct __sk_buff *skb, __u32 start, struct leaving *out)
{
	union tunnel_header h;
	struct {
		__u8 next, reserved;
		__be16 place;
	} fragment;

	if (skb->protocol == bpf_htons(ETH_P_IP)) {
		if (LOAD(skb, start, h.ip4))
			return false;
		map_ipv4(out->addresses.source, h.ip4.saddr);
		map_ipv4(out->addresses.group, h.ip4.daddr);
		out->next = h.ip4.protocol;
		out->at = start + h.ip4.ihl * 4;
		out->ttl = h.ip4.ttl;
		out->cut = h.ip4.frag_off & bpf_htons(IP_MF);
		return out->next == IPPROTO_UDP && !(h.ip4.frag_off & bpf_htons(IP_OFFSET));
	}
	if (LOAD(skb, start, h.ip6))
		return false;
	copy_address(out->addresses.source, h.ip6.source);
	copy_address(out->addresses.group, h.ip6.destination);
	out->next = h.ip6.next;
	out->at = start + IPV6_LEN;
	out->ttl = h.ip6.hop_limit;
	out->cut = out->next == NEXT_FRAGMENT;
	if (!out->cut)
		return true;
	if (LOAD(skb, out->at, fragment))
		return false;
	out->next = fragment.next;
	out->at += 8;
	return !(fragment.place & bpf_htons(IPV6_OFFSET));
}

/* Stops at a probe, or at a BIER header under some router's label. Other MPLS is not ours. */
static long find_our_label(__u32 i, struct search *search)
{
	__u32 at = search->at + i * search->stride, label;
	struct probe probe;
	__be32 word[2];

	if (search->found || LOAD(search->skb, at, word))
		return 1;
	label = label_of(word[0]);
	if (!label)
		search->found = !LOAD(search->skb, at, probe) && is_probe(&probe);
	else if (bpf_ntohl(word[1]) >> BIER_NIBBLE_SHIFT == BIER_MPLS_NIBBLE)
		search->found = find(search->bank, INDEX_MPLS, label) ||
				find(search->bank, INDEX_FAR_LABEL, label);
	return 0;
}

static long find_bi6_sid(__u32 i, struct search *search)
{
	__u64 sid[2];

	if (search->found || LOAD(search->skb, search->at + i * SID_LEN, sid))
		return 1;
	search->found = find_locator(search->bank, sid) >= 0;
	return 0;
}

/* The BI6 SID may be anywhere among the segments that are left. */
INLINE bool leaves_as_bi6(struct __sk_buff *skb, __u32 bank, const struct leaving *packet)
{
	struct search search = { skb, bank, packet->at + SRH_LEN, SID_LEN, false };
	struct srh srh;

	if (!has(FEATURE_BI6) || skb->protocol != bpf_htons(ETH_P_IPV6))
		return false;
	if (find_locator(bank, packet->addresses.group) >= 0)
		return true;
	if (packet->next != NEXT_ROUTING || LOAD(skb, packet->at, srh))
		return false;
	bpf_loop(srh.segments_left, find_bi6_sid, &search, 0);
	/* A first fragment may end before its list does. */
	return search.found || (packet->cut && source_allowed(bank, packet->addresses.group));
}

/* Each datagram of a GSO bundle has a label of its own. */
INLINE bool leaves_as_tunnel(struct __sk_buff *skb, __u32 bank, const struct config *cfg,
			     const struct leaving *packet)
{
	struct search search = { skb, bank, packet->at + UDP_LEN, skb->gso_size, false };
	struct udphdr udp;

	if (packet->next != IPPROTO_UDP)
		return packet->next && packet->next == cfg->tunnel_next_header &&
		       source_allowed(bank, packet->addresses.group);
	if (LOAD(skb, packet->at, udp) || udp.dest != bpf_htons(MPLS_UDP_PORT) ||
	    !source_allowed(bank, packet->addresses.group))
		return false;
	if (packet->cut && skb->len < search.at + sizeof(struct probe))
		return true;
	bpf_loop(search.stride ? skb->len / search.stride + 1 : 1, find_our_label, &search, 0);
	return search.found;
}

/* As the agent's probes are. It takes CAP_NET_RAW here, with which the guard can be bypassed. */
INLINE bool is_from_packet_socket(const struct __sk_buff *skb)
{
	const struct bpf_sock *socket = skb->sk;

	return socket && socket->family == FAMILY_PACKET && !skb->ingress_ifindex;
}

/* The IP header is at `start`. Counts the packet if it may not leave. */
GLOBAL int is_forged(struct __sk_buff *skb, __u32 start)
{
	const struct control *live = at(&control, 0);
	__u32 bank = live ? live_bank(live) : 0, came_by = skb->ingress_ifindex;
	const struct config *cfg = at(&config, bank);
	const struct index_entry *port;
	struct leaving packet = {};
	bool allowed;

	if (!cfg || is_from_packet_socket(skb) || !read_leaving(skb, start, &packet))
		return false;
	port = came_by ? find_quickly(bank, INDEX_PORT, came_by) : NULL;
	/* The kernel may be routing two other routers' packets, from one core link to another. */
	if (leaves_as_bi6(skb, bank, &packet))
		allowed = !came_by || came_by == params.service_b || is_core(port) ||
			  (port && !port->count);
	else if (leaves_as_tunnel(skb, bank, cfg, &packet))
		allowed = packet.ttl == TUNNEL_TTL ||
			  (is_core(port) && !same_address(packet.addresses.source, cfg->prefix));
	else
		return false;
	/* Without `native`, a packet is its own last copy, and keeps its socket. */
	if (allowed && (!skb->sk || skb->tc_index == PASSED_ONCE))
		return false;
	packet.addresses.group[0] = packet.addresses.group[1] = 0;
	count_drop(DROP_FORGED, came_by ?: skb->ifindex, 0, skb->len, &packet.addresses);
	return true;
}

INLINE bool stopped_by_guard(struct __sk_buff *skb)
{
	if (is_raw_ip(skb))
		return may_be_forged(skb, 0) && is_forged(skb, 0);
	return may_be_forged(skb, ETHER_LEN) && is_forged(skb, ETHER_LEN);
}

/* A socket can be bound to the service pair too, whose far end is a core interface. */
INLINE bool stopped_in_service_pair(struct __sk_buff *skb)
{
	__u8 to;

	if (!skb->sk || is_from_packet_socket(skb) || LOAD(skb, 0, to) || (to & 1))
		return false;
	count_drop(DROP_FORGED, skb->ifindex, 0, skb->len, NULL);
	return true;
}

#endif
