/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: takes the multicast that this machine sends, on an access link or on the NIC. */
#ifndef BPF_TC_SEND_H
#define BPF_TC_SEND_H

#include "tc/copies.h"
#include "tc/nic.h"

/* Without `native`, a packet that leaves by the NIC becomes its own copies. */
INLINE int replace_by_copies(struct __sk_buff *skb)
{
	const struct control *live = at(&control, 0);
	struct work *w = at(&work, 0);
	int verdict;

	if (!live || !w)
		return PASS;
	start_work(w, skb->ifindex, live);
	w->may_leave = true;
	verdict = from_nic(skb, w, false);
	/* The sender would take a refusal for a full queue. */
	if (verdict != REPLICATE)
		return verdict == TC_ACT_SHOT ? DONE : verdict;
	make_copies(skb, w);
	skb->tc_index = PASSED_ONCE; /* it keeps its socket, and may meet another guard */
	if (w->leaves_by == skb->ifindex)
		return PASS;
	return w->leaves_by ? (int)bpf_redirect(w->leaves_by, 0) : DONE;
}

/* The program is on other interfaces too, as their guard. */
INLINE bool is_access_link(__u32 ifindex)
{
	const struct control *live = has(FEATURE_ACCESS) ? at(&control, 0) : NULL;
	const struct index_entry *port = live ? find(live_bank(live), INDEX_PORT, ifindex) : NULL;

	return port && port->value == ROLE_EDGE;
}

GLOBAL int tc_send(struct __sk_buff *skb)
{
	int verdict;

	if (!has(FEATURE_NIC) || skb->ifindex != params.local)
		return is_access_link(skb->ifindex) ? leave_by_access(skb) : PASS;
	verdict = leave_by_nic(skb);
	if (verdict == TAKEN) {
		verdict = replace_by_copies(skb);
		if (has(FEATURE_RAW_NIC) && verdict == PASS)
			verdict = pass_without_header(skb, 0);
	}
	return final_verdict(verdict);
}

/* Lets a machine's unicast, and our own copies, leave at the cost of one test. */
INLINE bool is_unicast(const struct __sk_buff *skb)
{
	const __u8 *frame = (const __u8 *)(long)skb->data;

	return frame + 1 <= (const __u8 *)(long)skb->data_end && !(frame[0] & 1) &&
	       !has(FEATURE_RAW_NIC);
}

#endif
