/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: keeps the heads of a local datagram's copies, for replay.h. */
#ifndef BPF_TC_RECORD_H
#define BPF_TC_RECORD_H

#include "tc/replay.h"

INLINE void start_round(struct recordings *all, const struct config *cfg)
{
	all->tick = bpf_jiffies64();
	all->generation = cfg->generation;
	all->round++;
	all->used = 0;
}

/*
 * For a packet from the local device. Returns DONE or NOT_RECORDED. A flow is recorded from its
 * second packet in a round, and keeps its place until the round ends. So many slow flows cost
 * little, and do not push a busy one out.
 */
GLOBAL int replay_or_record(struct __sk_buff *skb, struct work *w)
{
	const struct config *cfg = w ? at(&config, w->bank) : NULL;
	struct recordings *all = at(&recordings, 0);
	struct recording *recording;
	struct datagram datagram;

	/* The helper fails unless there is a NIC's sum. */
	if (!cfg || !all || !read_datagram(skb, &datagram) || bpf_csum_update(skb, 0) >= 0)
		return NOT_RECORDED;
	if (!are_current(all, cfg))
		start_round(all, cfg);
	recording = &all->by_hash[recording_number(&datagram)];
	if (recording->round == all->round && recording->state != SEEN_ONCE)
		return replay(skb, all, cfg, &datagram);
	if (recording->round == all->round && is_of(recording, &datagram)) {
		recording->state = UNFINISHED;
		w->recording = (struct being_recorded){ true, recording_number(&datagram),
							all->used, 0, cfg->mtu };
	} else {
		recording->datagram = datagram;
		recording->round = all->round;
		recording->state = SEEN_ONCE;
	}
	return NOT_RECORDED;
}

INLINE enum lengths lengths_in(const struct ibmt_entry *member)
{
	if (member->tunnel == TUNNEL_UDP4)
		return IN_UDP4;
	if (member->tunnel == TUNNEL_UDP6)
		return IN_UDP6;
	return *(const __be16 *)(member->ether + ETHER_LEN - 2) == bpf_htons(ETH_P_IPV6) ?
		       IN_IPV6 :
		       NO_LENGTHS;
}

/* The packet has just gone to this member. */
GLOBAL int record_copy(struct __sk_buff *skb, struct work *w, __u32 index)
{
	const struct ibmt_entry *member = at(&ibmt, index);
	struct recordings *all = at(&recordings, 0);
	struct recorded_head *head = all ? at(&recorded_heads, all->used) : NULL;
	const struct udphdr *udp;

	if (!w)
		return 0;
	if (!member || !head || w->fragments.saved ||
	    load(skb, 0, head->bytes, w->head, LONGEST_HEAD)) {
		w->recording.on = false;
		return 0;
	}
	all->used++;
	head->ifindex = member->ifindex;
	head->traffic = member->traffic;
	head->length = w->head;
	head->payload = w->body;
	head->lengths = lengths_in(member);
	head->for_xdp = member->kind == MEMBER_REST;
	udp = udp_in(head, IPV6_LEN);
	head->sum = fold((udp->check ^ 0xFFFFULL) + (w->body_sum ^ 0xFFFFULL) +
			 2 * (udp->len ^ 0xFFFFULL));
	return 0;
}

/* Whatever else befalls a packet, such as a drop or a delivery, has turned the recording off. */
GLOBAL int finish_recording(const struct work *w)
{
	struct recordings *all = at(&recordings, 0);
	struct recording *recording;

	if (!w || !all || !is_ip(w->proto))
		return 0;
	recording = &all->by_hash[below(w->recording.number, RECORDINGS)];
	recording->state = FINISHED;
	recording->first = w->recording.first;
	recording->copies = all->used - w->recording.first;
	recording->imposed = w->recording.imposed;
	recording->longest = w->recording.longest;
	recording->bift_id = w->bift_id;
	return 0;
}

/* Tells the shortcut that nothing which it let into the local device is still queued. */
INLINE void note_arrival(struct __sk_buff *skb)
{
	struct recordings *all = skb->tc_index ? at(&recordings, 0) : NULL;

	if (all)
		all->arrived = skb->tc_index;
	skb->tc_index = 0;
}

#endif
