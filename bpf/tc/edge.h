/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: frames from the edges, which are the local device and the access links. This decides which of
 * them enter the domain; impose.h gives those their header.
 */
#ifndef BPF_TC_EDGE_H
#define BPF_TC_EDGE_H

#include <linux/if_packet.h>

#include "tc/boundary.h"
#include "tc/impose.h"
#include "tc/lan.h"

/* An Ethernet flow needs the link-local groups, as IPv6 finds its neighbours by them. */
INLINE bool outside_boundary(struct work *w, const struct payload *payload)
{
	const struct edge *edge;

	if (!has(FEATURE_BOUNDARY) || !payload->multicast_ip ||
	    (payload->link_local && !is_ip(w->proto)))
		return false;
	read_boundary(w, INTO_DOMAIN);
	edge = edge_in(w->bank, w->origin);
	return !edge || !may_cross(w, edge->boundary);
}

/* False if the index still has an interface whose edge is gone, or has become another's. */
INLINE bool come_from(struct work *w, __u32 number)
{
	const struct edge *edge;

	w->origin = number;
	if (!number)
		return true;
	edge = edge_in(w->bank, number);
	if (!edge || edge->ifindex != w->ifindex)
		return false;
	w->network = edge->network;
	return true;
}

/* A program wrote to the local device, and this is its peer. */
INLINE int from_local(struct __sk_buff *skb, struct work *w)
{
	struct payload payload = {};
	bool has_flow;

	has_flow = !classify(skb, w, &payload);
	if (payload.membership) {
		punt(skb, ETHERTYPE_LINK_PUNT, w->ifindex, false);
		/* Carrying it would make one host's report silence another's. */
		if (!has_flow || w->proto != PROTO_ETHERNET)
			return PASS;
	}
	if (!has_flow)
		return payload.link_local ? PASS : drop(skb, w, DROP_NO_FLOW);
	if (outside_boundary(w, &payload))
		return drop(skb, w, DROP_BOUNDARY);
	if (has(FEATURE_LOCAL_FINISHED) && !skb->gso_size)
		return impose(skb, w, &payload);
	return move_to_service(skb, w, FROM_EDGE);
}

/* Whether a frame on an access link enters the domain. If not, a counter says why. */
GLOBAL int enters_from_access(struct __sk_buff *skb, struct work *w, __u32 outgoing)
{
	const struct config *cfg = config_of(w);
	int router = sending_router(skb);
	struct payload payload = {};
	bool has_flow, routed;

	/* Our own: a copy for this machine's programs, or one that the LAN has reflected. */
	if (!cfg || router == cfg->bfr_id)
		return false;
	if (router != NO_ROUTER && skb->protocol == bpf_htons(ETHERTYPE_HELLO)) {
		hear_hello(skb, w->origin);
		return false;
	}
	has_flow = !classify(skb, w, &payload);
	if (payload.membership)
		punt(skb, ETHERTYPE_LINK_PUNT, w->ifindex, outgoing);
	routed = is_ip(w->proto) && !cfg->bridged_access;
	if (payload.link_local && (!has_flow || routed || (payload.membership && is_ip(w->proto))))
		return false;
	if (!has_flow || router != NO_ROUTER || !forwards_for(w, w->origin))
		count(COUNT_ACCESS_IGNORED);
	else if (outside_boundary(w, &payload))
		drop(skb, w, DROP_BOUNDARY);
	else if (routed && payload.local_source)
		drop(skb, w, DROP_SOURCE_SCOPE);
	else if (routed && payload.ttl <= 1)
		drop(skb, w, DROP_IP_TTL_EXPIRED);
	else
		return true;
	return false;
}

/*
 * The original goes on, to other people's programs and this machine's sockets. An older program of
 * ours would carry it a second time, so while there may be one, the other programs are skipped.
 */
INLINE int copy_and_pass(struct __sk_buff *skb, __u32 kind)
{
	const struct control *live = at(&control, 0);

	if (copy_to_service(skb, skb->ifindex, kind))
		count_drop(DROP_COPY_FAILED, skb->ifindex, 0, skb->len, NULL);
	return live && live->overlapping ? TC_ACT_OK : PASS;
}

GLOBAL int from_edge(struct __sk_buff *skb, struct work *w, __u32 edge)
{
	/* The kernel's own copy of what this machine sent has no MAC header. */
	if (!w || skb->pkt_type == PACKET_LOOPBACK || !come_from(w, edge))
		return PASS;
	if (!edge)
		return from_local(skb, w);
	return enters_from_access(skb, w, false) ? copy_and_pass(skb, FROM_EDGE) : PASS;
}

/* w->ifindex is the edge's. */
GLOBAL int from_service(struct __sk_buff *skb, struct work *w, __u32 unchecked)
{
	const struct index_entry *port = w ? find(w->bank, INDEX_PORT, w->ifindex) : NULL;
	struct payload payload = {};

	if (!w)
		return TC_ACT_SHOT;
	if (has(FEATURE_NIC) && w->ifindex == params.local)
		w->origin = 0;
	else if (!port || port->value != ROLE_EDGE || !come_from(w, port->count))
		return drop(skb, w, DROP_NO_FLOW);
	/* This machine's programs are in the default network, whichever interface they send on. */
	if (unchecked && w->network)
		return DONE;
	/* A tag here is VLAN 0, which only gives a priority. */
	if (skb->vlan_present && bpf_skb_vlan_pop(skb))
		return drop(skb, w, DROP_COPY_FAILED);
	if (unchecked && !enters_from_access(skb, w, true))
		return DONE;
	if (classify(skb, w, &payload))
		return drop(skb, w, DROP_NO_FLOW);
	return impose(skb, w, &payload);
}

INLINE bool is_membership(struct __sk_buff *skb)
{
	__u8 ip[10];

	if (LOAD(skb, ETHER_LEN, ip))
		return false;
	return skb->protocol == bpf_htons(ETH_P_IP) ? ip[9] == IPPROTO_IGMP :
						      ip[6] == NEXT_HOP_BY_HOP && ip[7] == 1;
}

/*
 * What this machine's own programs, and macvlans on the interface, send on an access link is served
 * like a host's there. The other TC program may be running further up the stack, so this leaves
 * `work` alone.
 */
INLINE int leave_by_access(struct __sk_buff *skb)
{
	__u8 to[2];

	if (skb->ingress_ifindex || is_for_vlan(skb) || !ip_proto_of(skb->protocol) ||
	    LOAD(skb, 0, to) || !(to[0] & 1) || to[0] == 0xFF)
		return PASS;
	if (sending_router(skb) == NO_ROUTER)
		return copy_and_pass(skb, FROM_ROUTER);
	/* The agent's query, which the macvlans have to hear too. */
	if (is_membership(skb))
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	return PASS;
}

#endif
