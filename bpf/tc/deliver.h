/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: the egress router's part. Hands a payload to the local device, access links or the agent. */
#ifndef BPF_TC_DELIVER_H
#define BPF_TC_DELIVER_H

#include <linux/if_packet.h>

#include "encap/bi6.h"
#include "tc/audience.h"
#include "tc/boundary.h"
#include "tc/broadcast.h"
#include "tc/ecn.h"
#include "tc/fragment.h"
#include "tc/lan.h"
#include "tc/once.h"
#include "tc/tally.h"

GLOBAL int punt_oam(struct __sk_buff *skb, struct work *w)
{
	const struct rmt_entry *row = row_of(w);
	struct ethhdr ether = { .h_proto = bpf_htons(ETHERTYPE_PUNT) };
	struct bier_punt *header;

	if (!row)
		return TC_ACT_SHOT;
	header = &w->scratch.punt;
	header->ifindex = w->ifindex;
	header->entropy = w->entropy;
	header->bfir_id = w->word2;
	header->bsl = row->form.bsl;
	header->subdomain = row->subdomain;
	header->si = row->si;
	header->ttl = w->word0 + 1;
	header->ubier = is_ubier(row);
	*(struct bitstring *)header->bits = w->bits;
	__builtin_memset(ether.h_dest, 0xFF, ETH_ALEN);
	if (resize_head(skb, w, ETHER_LEN + sizeof(*header)) || STORE(skb, ETHER_LEN, *header) ||
	    store_ether(skb, &ether) || bpf_clone_redirect(skb, params.service_a, BPF_F_INGRESS))
		return drop(skb, w, DROP_COPY_FAILED);
	count(COUNT_OAM);
	return DONE;
}

/*
 * Linux keeps one set of IPv4 fragments for all interfaces, so a datagram that reaches it by two
 * would be put together for one, and leave pieces behind. So each edge but the one that it came
 * from gets another id, far from those that the source will use next. A second call undoes this.
 */
GLOBAL int toggle_fragment_id(struct __sk_buff *skb, const struct work *w, __u32 edge)
{
	struct {
		__be16 ethertype, version, length, id, place;
	} ip;
	__u16 change;

	if (!w)
		return 0;
	edge ^= w->origin % MAX_EDGES;
	change = edge << 10 | edge / 64 << 6; /* the lowest edges are the furthest apart */
	if (!change || LOAD(skb, ETHER_LEN - 2, ip) || ip.ethertype != bpf_htons(ETH_P_IP) ||
	    !(ip.place & bpf_htons(IP_MF | IP_OFFSET)))
		return 0;
	return (int)change_ip_word(skb, PROTO_IPV4, ETHER_LEN, __builtin_offsetof(struct iphdr, id),
				   ip.id, ip.id ^ bpf_htons(change));
}

/* For this machine's programs on an edge. */
INLINE void copy_to_stack(struct __sk_buff *skb, struct work *w, __u32 edge, __u32 ifindex)
{
	bool failed = toggle_fragment_id(skb, w, edge);

	if (!failed) {
		failed = bpf_clone_redirect(skb, ifindex, BPF_F_INGRESS);
		failed |= toggle_fragment_id(skb, w, edge);
	}
	if (failed)
		record_drop(w, DROP_COPY_FAILED, ifindex, skb->len);
}

/* The boundary counts a packet once, however many edges it keeps it from. */
INLINE bool kept_out(struct __sk_buff *skb, struct work *w, __u32 own_boundary)
{
	if (may_cross(w, own_boundary))
		return false;
	if (!w->kept_out)
		drop(skb, w, DROP_BOUNDARY);
	w->kept_out = true;
	return true;
}

/* Sends the frame, or its next fragment. */
GLOBAL int copy_to_access(struct __sk_buff *skb, struct work *w, __u64 number)
{
	const struct edge *edge = w ? edge_in(w->bank, number) : NULL;
	int reason;

	/* The edge may have gone, or to another network, since its listeners were noted. */
	if (!edge || !edge->ifindex || edge->network != w->network || !forwards_for(w, number) ||
	    kept_out(skb, w, edge->boundary)) {
		if (w)
			w->fragments.sent = 0;
		return 0;
	}
	reason = fit_payload(skb, w, edge->mtu);
	if (reason)
		return record_drop(w, reason, edge->ifindex, skb->len);
	/* A device does not hear what it sends, so this machine's programs need their own copy. */
	if (is_ip(w->proto) && ((edges_in_hand(w)->router >> (number % 64)) & 1))
		copy_to_stack(skb, w, number, edge->ifindex);
	if (bpf_clone_redirect(skb, edge->ifindex, 0))
		return record_drop(w, DROP_COPY_FAILED, edge->ifindex, skb->len);
	count(COUNT_DELIVERED_ACCESS);
	return 0;
}

static long access_call(__u32 i __attribute__((unused)), struct call *call)
{
	struct work *w = call->w;
	struct listening *left = edges_in_hand(w);

	if (left->link) {
		copy_to_access(call->skb, w, (w->edges.words - 1) * 64 + lowest_bit(left->link));
		if (!w->fragments.sent)
			left->link &= left->link - 1;
	}
	if (!left->link)
		w->edges.words--;
	return w->edges.words ? 0 : 1;
}

/* A packet that came by the local device goes on up from there, as if its link had carried it. */
INLINE int arrive(struct __sk_buff *skb, const struct work *w)
{
	if (!has(FEATURE_NIC) || has(FEATURE_RAW_NIC) || skb->ifindex != params.local ||
	    !is_ip(w->proto) ||
	    declare_ethertype(skb, bpf_htons(w->proto == PROTO_IPV4 ? ETH_P_IP : ETH_P_IPV6)) ||
	    bpf_skb_change_type(skb, w->broadcast ? PACKET_BROADCAST : PACKET_MULTICAST))
		return (int)bpf_redirect(params.local, BPF_F_INGRESS);
	return PASS;
}

INLINE long declare_payload(struct __sk_buff *skb)
{
	__be16 ethertype;

	return LOAD(skb, ETHER_LEN - 2, ethertype) || declare_ethertype(skb, ethertype);
}

/* The frame is ready, and w->to_local and w->edges say where it goes. */
GLOBAL int hand_over(struct __sk_buff *skb, struct work *w, __u32 lower_ttl)
{
	struct call call;

	if (!w)
		return TC_ACT_SHOT;
	if (w->to_local) {
		count(COUNT_DELIVERED);
		if (has(FEATURE_NIC))
			skb->tc_index = PASSED_ONCE;
		/* An Ethernet device reads the ethertype again by itself. */
		if (has(FEATURE_RAW_NIC) && declare_payload(skb))
			return drop(skb, w, DROP_COPY_FAILED);
		if (!w->edges.words && w->origin == NO_EDGE)
			return arrive(skb, w);
		copy_to_stack(skb, w, 0, params.local);
	}
	if (!has(FEATURE_ACCESS) || !w->edges.words)
		return DONE;
	if ((lower_ttl && lower_ip_ttl(skb, w->proto)) || declare_payload(skb))
		return drop(skb, w, DROP_COPY_FAILED);
	w->head = ETHER_LEN;
	w->body = skb->len - ETHER_LEN;
	w->fragments.saved = false;
	call = (struct call){ skb, w };
	bpf_loop(MAX_STEPS, access_call, &call, 0);
	return DONE;
}

/* No access link is chosen yet, and no boundary applies. */
INLINE void start_delivery(struct work *w)
{
	w->to_local = w->origin && !w->network;
	w->edges.words = 0;
	if (has(FEATURE_BOUNDARY)) {
		w->allowed[LEVEL_ROUTER] = w->allowed[LEVEL_INTERFACE] = ~0ULL;
		w->kept_out = false;
	}
}

/* Each access link's own boundary has its say when the copy is made. */
INLINE void apply_boundary(struct __sk_buff *skb, struct work *w)
{
	read_boundary(w, OUT_OF_DOMAIN);
	if ((w->to_local || w->edges.words) && kept_out(skb, w, 0))
		w->edges.words = w->to_local = 0;
}

/* Routers on one access LAN know each other's frames by this address, and do not carry them. */
INLINE long address_frame(struct __sk_buff *skb, const __u8 *to, __u16 bfr_id, __u16 ethertype)
{
	struct ethhdr ether = { .h_source = { ROUTER_MAC_0, ROUTER_MAC_1, ROUTER_MAC_2,
					      params.domain, bfr_id >> 8, bfr_id },
				.h_proto = bpf_htons(ethertype) };

	__builtin_memcpy(ether.h_dest, to, ETH_ALEN);
	return store_ether(skb, &ether);
}

INLINE int deliver_ip(struct __sk_buff *skb, struct work *w, const struct config *cfg)
{
	/* From one access interface to another is one hop, and it has been counted. */
	bool routed = !cfg->bridged_access,
	     lower_ttl = routed && (w->origin == 0 || w->origin == NO_EDGE);
	struct payload payload = {};

	if ((read_ip(skb, w, &payload) &&
	     (read_broadcast(skb, w, &payload) || address_to_subnet(skb, cfg->broadcast))) ||
	    address_frame(skb, payload.mac, cfg->bfr_id,
			  w->proto == PROTO_IPV4 ? ETH_P_IP : ETH_P_IPV6))
		return drop(skb, w, DROP_BAD_PAYLOAD);
	if (!w->network && is_for_agent(cfg, w)) {
		__be16 bfir_id = bpf_htons(w->word2);

		/* The agent checks whom it came from by these two. */
		if (bpf_skb_store_bytes(skb, PUNTED_BFIR_ID, &bfir_id, sizeof(bfir_id), 0) ||
		    bpf_skb_change_tail(skb, skb->len + SID_LEN, 0) ||
		    STORE(skb, skb->len - SID_LEN, w->ip6.source))
			return drop(skb, w, DROP_COPY_FAILED);
		punt(skb, ETHERTYPE_OVERLAY_PUNT, w->ifindex, false);
		count(COUNT_REPORTS);
		return DONE;
	}
	if (w->packets == ONE_PACKET)
		tally_received(skb, w, &payload);
	/* No kernel takes 0.0.0.0 as the source of such a packet, and none would say so. */
	if (w->proto == PROTO_IPV4 && payload.local_source && !payload.link_local)
		return drop(skb, w, DROP_SOURCE_SCOPE);
	if (has(FEATURE_ACCESS) &&
	    !(payload.link_local && (routed || payload.membership || payload.broadcast)))
		choose_listeners(w, payload.link_local);
	apply_boundary(skb, w);
	if (routed && w->edges.words && (payload.local_source || (lower_ttl && payload.ttl <= 1))) {
		drop(skb, w, payload.local_source ? DROP_SOURCE_SCOPE : DROP_IP_TTL_EXPIRED);
		w->edges.words = 0;
	}
	if (w->origin == NO_EDGE && w->to_local && came_the_other_way(w, &payload, BY_TUNNEL))
		w->to_local = false;
	w->broadcast = payload.broadcast;
	return hand_over(skb, w, lower_ttl);
}

/* RFC 5332 section 8. An upstream-assigned label's context, the BFIR, is in the source address. */
INLINE int deliver_mpls(struct __sk_buff *skb, struct work *w, const struct config *cfg)
{
	bool upstream = w->proto == PROTO_MPLS_UPSTREAM;
	__u8 mac[ETH_ALEN] = { 0x01, 0x00, 0x5E, 0x80, 0, 0 };

	if (!((cfg->payloads >> (w->proto & 7)) & 1))
		return drop(skb, w, DROP_UNKNOWN_PROTO);
	if (address_frame(skb, mac, upstream ? w->word2 : cfg->bfr_id,
			  upstream ? ETHERTYPE_MPLS_UPSTREAM : ETHERTYPE_MPLS))
		return drop(skb, w, DROP_BAD_PAYLOAD);
	return hand_over(skb, w, false);
}

INLINE int deliver_ethernet(struct __sk_buff *skb, struct work *w, const struct config *cfg)
{
	struct payload payload = {};
	struct ethhdr ether;

	if (!(cfg->payloads & 1 << PROTO_ETHERNET))
		return drop(skb, w, DROP_UNKNOWN_PROTO);
	if (LOAD(skb, w->head, ether) || !(ether.h_dest[0] & 1) || resize_head(skb, w, 0) ||
	    store_ether(skb, &ether))
		return drop(skb, w, DROP_BAD_PAYLOAD);
	if (has(FEATURE_BOUNDARY)) {
		w->proto = ip_proto_of(ether.h_proto);
		if (w->proto && !read_ip(skb, w, &payload) && !payload.link_local)
			apply_boundary(skb, w);
		w->proto = PROTO_ETHERNET;
	}
	return hand_over(skb, w, false);
}

GLOBAL int deliver(struct __sk_buff *skb, struct work *w)
{
	const struct config *cfg = config_of(w);
	const struct rmt_entry *row = row_of(w);
	int reason;

	if (!cfg)
		return TC_ACT_SHOT;
	reason = w->fragments.cut ? restore_payload(skb, w) : 0;
	if (!reason && row && is_bi6(row) && w->packets == ONE_PACKET)
		reason = inherit_ecn(skb, w, ipv6_tos(&w->ip6) & ECN_MASK);
	if (reason)
		return drop(skb, w, reason);
	w->head += w->tlvs;
	w->tlvs = 0;
	start_delivery(w);
	if (has(FEATURE_ACCESS) && !is_ip(w->proto))
		choose_edges(w, &cfg->default_network);
	if (w->proto == PROTO_ETHERNET)
		return deliver_ethernet(skb, w, cfg);
	if (w->proto == 0 || w->proto > PROTO_IPV6)
		return drop(skb, w, DROP_UNKNOWN_PROTO);
	if (resize_head(skb, w, ETHER_LEN))
		return drop(skb, w, DROP_BAD_PAYLOAD);
	return w->proto >= PROTO_IPV4 ? deliver_ip(skb, w, cfg) : deliver_mpls(skb, w, cfg);
}

/* After the copies: counts what could not be served, and delivers what is ours. */
INLINE int finish(struct __sk_buff *skb, struct work *w)
{
	/* declare_tunnel() takes only packets whose receivers are all on other hosts. */
	if (has(FEATURE_NIC) && w->unfinished)
		return DONE;
	/* A trace lets the TTL run out on purpose, and gets its answer. */
	if (w->proto == PROTO_OAM && (w->deliver || w->expired))
		return punt_oam(skb, w);
	if (w->expired)
		drop(skb, w, DROP_TTL_EXPIRED);
	if (has(FEATURE_EDGE) && w->deliver)
		return deliver(skb, w);
	if (!w->matched && !w->unroutable)
		drop(skb, w, DROP_EMPTY_BITSTRING);
	return w->sent ? DONE : TC_ACT_SHOT;
}

#endif
