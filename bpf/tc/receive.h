/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: one program for all that arrives. The interface's role decides what it does. */
#ifndef BPF_TC_RECEIVE_H
#define BPF_TC_RECEIVE_H

#include "tc/copies.h"
#include "tc/deliver.h"
#include "tc/guard.h"
#include "tc/nic.h"
#include "tc/parse.h"
#include "tc/probe.h"

GLOBAL int from_core(struct __sk_buff *skb, struct work *w)
{
	const struct rmt_entry *row = row_of(w);
	struct traffic *received = row ? at(&traffic, row->traffic) : NULL;

	if (!received)
		return TC_ACT_SHOT;
	if (skb->gso_size && !w->in_udp)
		return drop(skb, w, DROP_COALESCED);
	/* What the service pair brings was counted before it went in. */
	if (skb->ifindex != params.service_a && skb->ifindex != params.service_b) {
		received->tc_packets += skb->gso_size ? skb->gso_segs ?: 1 : 1;
		received->bytes += skb->len;
	}
	/* A veth or a virtual machine's NIC may pass on what the sender left for a NIC to split. */
	if (skb->gso_size)
		return move_to_service(skb, w, FROM_CORE);
	if ((skb->vlan_present && bpf_skb_vlan_pop(skb)) ||
	    (skb->len > w->head + w->body && bpf_skb_change_tail(skb, w->head + w->body, 0)))
		return drop(skb, w, DROP_COPY_FAILED);
	if (w->proto == PROTO_GENEVE)
		read_network(skb, w);
	if (has(FEATURE_TUNNEL)) {
		int reason = w->outer_ecn ? inherit_ecn(skb, w, w->outer_ecn) : 0;

		if (reason)
			return drop(skb, w, reason);
	}
	w->member = 0;
	return REPLICATE;
}

/* Returns a verdict, or REPLICATE. */
INLINE int admit(struct __sk_buff *skb, struct work *w)
{
	const struct control *live = at(&control, 0);
	bool by_service = skb->ifindex == params.service_b ||
			  (skb->ifindex == params.service_a && skb->tc_index == FROM_CUTTING);
	const struct index_entry *port;
	int verdict;

	if (!live || is_for_vlan(skb))
		return PASS;
	/* A copy from to_xdp.h passes here while its original is in `work`, so leave that alone. */
	if (by_service && !is_marked(skb) && skb->protocol != bpf_htons(ETHERTYPE_REQUEST)) {
		if (!is_for_our_stack(skb))
			return stopped_in_service_pair(skb) ? TC_ACT_SHOT : PASS;
		skb->tc_index = PASSED_ONCE;
		return (int)bpf_redirect(params.local, BPF_F_INGRESS);
	}
	start_work(w, skb->ifindex, live);
	if (by_service && !is_marked(skb))
		return impose_request(skb, w);
	if (by_service) {
		__u32 kind = take_mark(skb, w);

		if (kind == FROM_NIC || (kind == FROM_ROUTER && w->ifindex == params.local)) {
			verdict = has(FEATURE_NIC) ? from_nic(skb, w, kind != FROM_NIC) : PASS;
			return verdict == PASS ? DONE : verdict;
		}
		if (kind != FROM_CORE)
			return has(FEATURE_EDGE) ? from_service(skb, w, kind == FROM_ROUTER) : DONE;
		bpf_skb_change_type(skb, PACKET_HOST);
	}
	port = find_quickly(w->bank, INDEX_PORT, w->ifindex);
	verdict = parse(skb, w);
	if (verdict == NOT_OURS) {
		w->bift_id = 0;
		if (w->probe && is_core(port))
			return take_probe(skb, w, port->mac);
		if (has(FEATURE_EDGE) && port && port->value == ROLE_EDGE)
			return from_edge(skb, w, port->count);
		return has(FEATURE_EDGE) && is_core(port) && may_come_twice(skb) ?
			       from_link(skb, w) :
			       PASS;
	}
	/*
	 * On an interface that is not ours, stop only BI6 that the kernel would route. Other BIER
	 * there may be another domain's.
	 */
	if (!port && (skb->protocol != bpf_htons(ETH_P_IPV6) || skb->pkt_type != PACKET_HOST))
		return PASS;
	/* A device stacked on this one, such as a macvlan, may be a core interface. */
	if (!is_core(port) && skb->pkt_type == PACKET_OTHERHOST)
		return PASS;
	if (!is_core(port))
		return drop(skb, w, DROP_OUTSIDE_DOMAIN); /* RFC 8279 section 9 */
	if (skb->pkt_type == PACKET_OTHERHOST)
		return drop(skb, w, DROP_OTHER_HOST);
	return verdict ? drop(skb, w, verdict) : from_core(skb, w);
}

INLINE int tc_receive(struct __sk_buff *skb)
{
	struct work *w = at(&work, 0);
	int verdict = w ? admit(skb, w) : PASS;

	if (verdict == REPLICATE)
		verdict = make_copies(skb, w) ? finish(skb, w) : move_to_service(skb, w, FROM_CORE);
	return final_verdict(verdict);
}

/* Lets most of a machine's own unicast traffic by without a map lookup. */
INLINE bool plainly_not_ours(struct __sk_buff *skb)
{
	const __u8 *frame = (const __u8 *)(long)skb->data, *end = (const __u8 *)(long)skb->data_end;
	const void *next = frame + ETHER_LEN;
	const __be32 *label = next;
	__be16 ethertype = skb->protocol;

	/* At an edge, an Ethernet flow may carry it. */
	if (!has(FEATURE_EDGE) && ethertype == bpf_htons(ETH_P_ARP))
		return true;
	if (frame + ETHER_LEN + IPV4_LEN + UDP_LEN > end || (frame[0] & 1))
		return false;
	if (ethertype == bpf_htons(ETH_P_IP) ||
	    (ethertype == bpf_htons(ETH_P_IPV6) && !has(FEATURE_BI6)))
		return !may_be_tunnel(ethertype == bpf_htons(ETH_P_IP), next, end);
	/* A probe has label 0. */
	return ethertype == bpf_htons(ETHERTYPE_MPLS) && label_is_foreign(*label) &&
	       label_of(*label);
}

#endif
