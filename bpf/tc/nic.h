/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: a NIC that is the local device too. Multicast and UDP broadcast are taken where they leave by
 * it, and deliver.h gives them back where they would arrive.
 */
#ifndef BPF_TC_NIC_H
#define BPF_TC_NIC_H

#include "tc/edge.h"
#include "tc/once.h"

#define TAKEN 101 /* no verdict yet: the packet is for from_nic() */

INLINE bool is_dhcp(struct __sk_buff *skb, const struct work *w)
{
	__be16 port;

	if (w->proto == PROTO_IPV4)
		return !LOAD(skb, ETHER_LEN + IPV4_LEN + 2, port) &&
		       (port == bpf_htons(67) || port == bpf_htons(68));
	return !LOAD(skb, ETHER_LEN + IPV6_LEN + 2, port) &&
	       (port == bpf_htons(546) || port == bpf_htons(547));
}

/* These configure the real link, so another link's hosts must not hear them. */
INLINE bool stays_on_its_link(struct __sk_buff *skb, const struct work *w,
			      const struct payload *payload)
{
	return payload->membership || payload->neighbor_discovery ||
	       (payload->link_local && payload->plain_udp && is_dhcp(skb, w));
}

/* Sends the packet itself, if it may leave: a clone would earn its sender no timestamp. */
INLINE int finish_first(struct __sk_buff *skb, struct work *w)
{
	if (!w->may_leave)
		return move_to_service(skb, w, FROM_EDGE);
	skb->mark = params.local;
	skb->tc_index = FROM_EDGE;
	return (int)bpf_redirect(params.service_a, 0);
}

/* Returns PASS for a packet that is not to be carried. */
INLINE int from_nic(struct __sk_buff *skb, struct work *w, bool finished)
{
	struct payload payload;
	bool has_flow;
	int verdict;

	w->ifindex = params.local;
	w->origin = 0;
	/* A tag here is VLAN 0, which only gives a priority. */
	if (finished && skb->vlan_present && bpf_skb_vlan_pop(skb))
		return drop(skb, w, DROP_COPY_FAILED);
	has_flow = !classify(skb, w, &payload);
	if (payload.membership)
		punt(skb, ETHERTYPE_LINK_PUNT, params.service_a, true);
	if (stays_on_its_link(skb, w, &payload) || (!has_flow && payload.link_local))
		return PASS;
	if (has_flow && outside_boundary(w, &payload))
		return drop(skb, w, DROP_BOUNDARY);
	if (!has_flow && !w->may_leave)
		return drop(skb, w, DROP_NO_FLOW);
	w->unfinished = !finished;
	verdict = has_flow ? impose(skb, w, &payload) : UNFINISHED;
	return verdict == UNFINISHED ? finish_first(skb, w) : verdict;
}

/* What declare_tunnel() is sure to refuse is finished on its one way through the service pair. */
INLINE int copy_from_nic(struct __sk_buff *skb)
{
	const struct config *cfg = live_config();
	bool plain_udp;
	struct iphdr ip;

	if (!cfg || (skb->gso_size ?: skb->len - ETHER_LEN) > cfg->longest_unfinished ||
	    LOAD(skb, ETHER_LEN, ip))
		return copy_and_pass(skb, FROM_ROUTER);
	if (skb->protocol == bpf_htons(ETH_P_IP))
		plain_udp = ip.protocol == IPPROTO_UDP && !(ip.frag_off & bpf_htons(IP_OFFSET));
	else
		plain_udp = ((const __u8 *)&ip)[__builtin_offsetof(struct ip6_header, next)] ==
			    IPPROTO_UDP;
	return copy_and_pass(skb, plain_udp ? FROM_NIC : FROM_ROUTER);
}

/* Whether a packet without an Ethernet header is for a group or a broadcast address. */
INLINE bool is_for_many(struct __sk_buff *skb)
{
	const struct config *cfg;
	struct iphdr ip;
	__u8 first;

	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		return !LOAD(skb, __builtin_offsetof(struct ip6_header, destination), first) &&
		       first == 0xFF;
	if (skb->protocol != bpf_htons(ETH_P_IP) || LOAD(skb, 0, ip))
		return false;
	cfg = live_config();
	return bpf_ntohl(ip.daddr) >> 29 == 7 || (cfg && ip.daddr == cfg->broadcast);
}

/* The header that we gave a packet cannot be taken off again, but a redirect leaves it behind. */
INLINE int pass_without_header(struct __sk_buff *skb, __u64 direction)
{
	skb->tc_index = PASSED_ONCE;
	return (int)bpf_redirect(params.local, direction);
}

INLINE int leave_by_raw_ip(struct __sk_buff *skb)
{
	struct ethhdr ether = { .h_dest = { 0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF },
				.h_proto = skb->protocol };

	if (skb->tc_index == PASSED_ONCE || !is_for_many(skb))
		return PASS;
	if (bpf_skb_change_head(skb, ETHER_LEN, 0) || store_ether(skb, &ether)) {
		count_drop(DROP_COPY_FAILED, params.local, 0, skb->len, NULL);
		return DONE;
	}
	if (!has(FEATURE_NATIVE))
		return TAKEN;
	copy_from_nic(skb);
	return pass_without_header(skb, 0);
}

/*
 * All that the machine sends passes here, bier's own copies too, so this leaves `work` alone. With
 * `native`, the packet goes on untouched, and a queue lets it leave before its copies do.
 */
INLINE int leave_by_nic(struct __sk_buff *skb)
{
	struct iphdr ip;
	__u8 macs[2 * ETH_ALEN];

	if (has(FEATURE_RAW_NIC))
		return leave_by_raw_ip(skb);
	if (LOAD(skb, 0, macs) || !(macs[0] & 1) || is_for_vlan(skb) || !ip_proto_of(skb->protocol))
		return PASS;
	/* What we deliver to an access link that is stacked on the NIC must not enter again. */
	if (is_routers_mac(macs + ETH_ALEN))
		return PASS;
	if (macs[0] == 0xFF && (LOAD(skb, ETHER_LEN, ip) || !is_broadcast(&ip)))
		return PASS;
	return has(FEATURE_NATIVE) ? copy_from_nic(skb) : TAKEN;
}

/* Whether a packet is for from_link(): the link has carried it, and a tunnel may do so too. */
INLINE bool may_come_twice(const struct __sk_buff *skb)
{
	if (skb->tc_index == PASSED_ONCE || skb->pkt_type == PACKET_LOOPBACK)
		return false;
	return (has(FEATURE_NIC) && skb->ifindex == params.local) ||
	       skb->pkt_type == PACKET_BROADCAST;
}

GLOBAL int from_link(struct __sk_buff *skb, struct work *w)
{
	struct payload payload = {};

	if (!w)
		return PASS;
	w->proto = ip_proto_of(skb->protocol);
	if (w->proto && (!read_ip(skb, w, &payload) || !read_broadcast(skb, w, &payload)) &&
	    !stays_on_its_link(skb, w, &payload) && came_the_other_way(w, &payload, BY_LINK))
		return DONE;
	if (skb->ifindex != params.local)
		return PASS;
	/*
	 * An IGMPv2 or MLDv1 host keeps quiet once it hears another's report, and the agent must
	 * hear ours. The kernel lets only reports that came as multicast have that effect.
	 */
	if (payload.membership)
		bpf_skb_change_type(skb, PACKET_HOST);
	return has(FEATURE_RAW_NIC) ? pass_without_header(skb, BPF_F_INGRESS) : PASS;
}

/* The agent's queries and our ICMP errors are for this machine, and not for the link. */
INLINE bool is_for_our_stack(struct __sk_buff *skb)
{
	__be16 ethertype;

	return has(FEATURE_NIC) && !LOAD(skb, ETHER_LEN - 2, ethertype) && ip_proto_of(ethertype) &&
	       sending_router(skb) != NO_ROUTER;
}

#endif
