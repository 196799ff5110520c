/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: sends copies of a frame into the service pair, for ourselves or for the agent. */
#ifndef BPF_TC_SERVICE_H
#define BPF_TC_SERVICE_H

#include "tc/buffer.h"

/* In tc_index. The frame's mark then holds the ifindex of the interface that it came by. */
enum {
	FROM_EDGE = 0xB1E7,
	FROM_ROUTER,  /* this machine sent it on an access link or the NIC; it is not checked yet */
	FROM_CUTTING, /* a fragment of a very long packet, which goes the other way */
	FROM_NIC,     /* this machine sent it on the NIC; nothing is checked or finished yet */
	FROM_CORE,    /* a tunnel's packet that came unfinished */
	PASSED_ONCE,  /* not in the service pair: the NIC's hook is to let it by */
};

INLINE long copy_marked(struct __sk_buff *skb, __u32 ifindex, __u32 kind, __u32 to, __u64 flags)
{
	__u32 mark = skb->mark, tc_index = skb->tc_index;
	long failed;

	skb->mark = ifindex;
	skb->tc_index = kind;
	failed = bpf_clone_redirect(skb, to, flags);
	skb->mark = mark;
	skb->tc_index = tc_index;
	return failed;
}

/* The service pair finishes checksums and splits GSO bundles; its far end adds the BIER header. */
INLINE long copy_to_service(struct __sk_buff *skb, __u32 ifindex, __u32 kind)
{
	/* No MTU admits the longest IPv6 packets. Only reassembly makes them, and finished. */
	if (kind == FROM_NIC || (skb->len > ETHER_LEN + 0xFFFF && !skb->gso_size))
		return copy_marked(skb, ifindex, kind, params.service_b, BPF_F_INGRESS);
	return copy_marked(skb, ifindex, kind, params.service_a, 0);
}

/* The same for a packet that has no other use. Returns its verdict. */
INLINE int move_to_service(struct __sk_buff *skb, struct work *w, __u32 kind)
{
	return copy_to_service(skb, w->ifindex, kind) ? drop(skb, w, DROP_COPY_FAILED) : DONE;
}

/* Hands the agent a copy of the frame, and leaves the frame as it was. */
GLOBAL int punt(struct __sk_buff *skb, __u32 ethertype, __u32 ifindex, __u32 outgoing)
{
	struct ethhdr ether, marked;

	if (LOAD(skb, 0, ether))
		return 0;
	marked = ether;
	marked.h_proto = bpf_htons(ethertype);
	*(struct link_punt *)marked.h_dest = (struct link_punt){ 0xFF, outgoing, ifindex };
	if (store_ether(skb, &marked))
		return 0;
	bpf_clone_redirect(skb, params.service_a, BPF_F_INGRESS);
	return (int)store_ether(skb, &ether);
}

/* Whether a frame of ours has come to the end of the service pair that it was sent to. */
INLINE bool is_marked(const struct __sk_buff *skb)
{
	if (skb->tc_index == FROM_CUTTING)
		return skb->ifindex == params.service_a;
	return skb->tc_index >= FROM_EDGE && skb->tc_index <= FROM_CORE;
}

/* Sets w->ifindex to the interface that a marked frame came by, and returns its kind. */
INLINE __u32 take_mark(struct __sk_buff *skb, struct work *w)
{
	__u32 kind = skb->tc_index;

	w->ifindex = skb->mark;
	skb->mark = skb->tc_index = 0;
	return kind;
}

#endif
