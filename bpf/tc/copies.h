/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: the loop that makes all the copies of a packet, whichever hook took it. */
#ifndef BPF_TC_COPIES_H
#define BPF_TC_COPIES_H

#include "tc/relay.h"
#include "tc/replicate.h"
#include "tc/to_xdp.h"

/* This machine's stack takes a packet whose checksum is yet to be made. Nobody else does. */
INLINE bool needs_finishing(struct __sk_buff *skb, const struct work *w)
{
	const struct config *cfg = config_of(w);

	return w->in_udp && skb->ifindex != params.service_b && cfg &&
	       (w->tree.count || cfg->edge_count > 1) && is_unfinished(skb);
}

/* The kernel allows eight stack frames, so one flat loop drives packets, members and copies. */
GLOBAL int take_step(struct __sk_buff *skb, struct work *w)
{
	int member;

	if (!w)
		return 1;
	member = (int)w->fragments.member;
	if (params.shared_ports && w->to_xdp) {
		member = (int)w->to_xdp;
		w->to_xdp = 0;
	} else if (!w->fragments.sent) {
		member = has(FEATURE_RELAYS) ? relay_step(skb, w) : replicate_step(skb, w);
	}
	OPAQUE(member);
	if (member >= 0)
		send_copy(skb, w, member);
	if (has(FEATURE_RELAYS))
		return member == STEP_FINISHED ||
		       (w->tree.end >= w->tree.count && !w->fragments.sent);
	if (member != STEP_FINISHED)
		return 0;
	if (has(FEATURE_EDGE) && w->packets == FLOW_PACKETS)
		return originate_part(skb, w);
	return w->packets != REQUESTED_PACKETS || originate_requested(w);
}

static long step(__u32 i __attribute__((unused)), struct call *call)
{
	return take_step(call->skb, call->w) ? 1 : 0;
}

/* Returns false, with no copy made, if the service pair must finish the packet first. */
INLINE bool make_copies(struct __sk_buff *skb, struct work *w)
{
	struct call call = { skb, w };

	if (params.shared_ports)
		set_aside_for_xdp(skb, w);
	if (has(FEATURE_RELAYS)) {
		plan_tree(w);
		if (needs_finishing(skb, w))
			return false;
	}
	if (!has(FEATURE_RELAYS) || w->tree.count || w->to_xdp) {
		if (has(FEATURE_TUNNEL) && w->packets == ONE_PACKET)
			read_tos(skb, w);
		w->summed = !w->unfinished && bpf_csum_update(skb, 0) >= 0;
		bpf_loop(MAX_STEPS, step, &call, 0);
	}
	if (w->unroutable)
		drop(skb, w, DROP_NO_ROUTE);
	return true;
}

#endif
