/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: knowing the other routers on an access LAN, so that only one of us forwards for it. */
#ifndef BPF_TC_LAN_H
#define BPF_TC_LAN_H

#include "tc/service.h"

#define SECOND_NS 1000000000ULL
#define NO_ROUTER (-1)

INLINE bool is_routers_mac(const __u8 *mac)
{
	return mac[0] == ROUTER_MAC_0 && mac[1] == ROUTER_MAC_1 && mac[2] == ROUTER_MAC_2 &&
	       mac[3] == params.domain;
}

/* The BFR-id of the router of this domain that sent the frame, or NO_ROUTER. */
INLINE int sending_router(struct __sk_buff *skb)
{
	__u8 source[ETH_ALEN];

	if (LOAD(skb, ETH_ALEN, source) || !is_routers_mac(source))
		return NO_ROUTER;
	return source[4] << 8 | source[5];
}

/* See struct lan_state. */
GLOBAL int hear_hello(struct __sk_buff *skb, __u64 edge)
{
	struct lan_state *state = at(&lans, 0);
	__u64 now = bpf_ktime_get_coarse_ns();
	struct hello hello;

	if (!state || edge >= MAX_EDGES || LOAD(skb, ETHER_LEN, hello) ||
	    hello.magic != bpf_htons(HELLO_MAGIC))
		return 0;
	if (hello.forwarding && now > state->agent_until) {
		state->yielded[edge].ifindex = skb->ifindex;
		state->yielded[edge].until = now + bpf_ntohs(hello.hold) * SECOND_NS;
	}
	return punt(skb, ETHERTYPE_LINK_PUNT, skb->ifindex, false);
}

GLOBAL int forwards_for(const struct work *w, __u64 number)
{
	const struct edge *edge = w ? edge_in(w->bank, number) : NULL;
	const struct lan_state *state = at(&lans, 0);

	OPAQUE(number);
	if (!edge || !state || number >= MAX_EDGES || edge->standby)
		return false;
	return state->yielded[number].ifindex != edge->ifindex ||
	       bpf_ktime_get_coarse_ns() > state->yielded[number].until;
}

#endif
