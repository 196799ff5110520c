/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: counts each flow's IP packets where they enter the domain and where they leave it, so that
 * the agents can compare. maps/counts.h says how long the counts last.
 */
#ifndef BPF_TC_TALLY_H
#define BPF_TC_TALLY_H

#include "tc/fragment.h"
#include "tc/payload.h"

#define PACKETS_PER_SAMPLE 16

MAP(sent, HASH, __u64, struct count, 1);
MAP(received, HASH, __u64, struct count, 1);
MAP(flow_notes, HASH, struct count_key, struct flow_note, 1);

/* Wakes an agent that has stopped reading the counts. It empties this only when it stops again. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
} doorbell SEC(".maps");

INLINE void wake_agent(void)
{
	__u64 nothing = 0;

	if (!bpf_ringbuf_query(&doorbell, BPF_RB_AVAIL_DATA))
		bpf_ringbuf_output(&doorbell, &nothing, sizeof(nothing), 0);
}

/* NULL if the map is full, or another flow has the same digest. */
INLINE struct count *count_of(void *map, const struct work *w, __u32 which)
{
	struct count_key key = { .network = w->network, .which = which };
	struct count *found;
	__u64 digest;

	copy_address(key.group, w->addresses.group);
	copy_address(key.source, w->addresses.source);
	digest = count_digest(&key);
	found = bpf_map_lookup_elem(map, &digest);
	if (!found) {
		struct count fresh = { .key = key, .born = bpf_get_prandom_u32() };

		bpf_map_update_elem(map, &digest, &fresh, BPF_NOEXIST);
		found = bpf_map_lookup_elem(map, &digest);
		wake_agent();
	}
	if (!found || !same_count_key(&found->key, &key)) {
		count(COUNT_UNCOUNTED);
		return NULL;
	}
	return found;
}

/* Notes now and then whose flow it is, for `bier groups`. `ip` is where the packet starts. */
INLINE void sample(struct __sk_buff *skb, const struct work *w, const struct payload *payload,
		   struct count *total, __u32 ip)
{
	struct ip6_fragment fragment;
	bool has_ports = payload->plain_udp;
	__be16 ports[2];

	if (total->packets % PACKETS_PER_SAMPLE && total->port)
		return;
	total->ifindex = w->ifindex;
	total->entropy = w->entropy;
	total->tos = payload->tos;
	if (w->proto == PROTO_IPV6 && payload->header > IPV6_LEN &&
	    !LOAD(skb, ip + IPV6_LEN, fragment))
		has_ports = fragment.next == IPPROTO_UDP && !(fragment.offset & bpf_htons(~7));
	if (has_ports && !LOAD(skb, ip + payload->header, ports)) {
		total->source_port = ports[0];
		total->port = ports[1];
	}
}

/* As the packets that the receivers will see: a bundle is split yet, and a long packet cut. */
GLOBAL int tally_sent(struct __sk_buff *skb, struct work *w, const struct payload *payload)
{
	__u32 data, longest, packets = 1;
	struct count *total;

	if (!w || !payload)
		return 0;
	total = count_of(&sent, w, w->taken.version);
	if (!total) {
		w->request.flags = REQUEST_DIRECT; /* nobody would notice what a relay lost */
		return 0;
	}
	longest = payload->length;
	data = longest - payload->header;
	if (skb->gso_size) {
		packets = (data - UDP_LEN + skb->gso_size - 1) / skb->gso_size;
		data += (packets - 1) * UDP_LEN;
		longest = payload->header + UDP_LEN + skb->gso_size;
	} else if (longest > w->longest) {
		__u32 room =
			(w->longest - (w->proto == PROTO_IPV4 ? payload->header : IPV6_LEN + 8)) &
			~7U;

		packets = (data + room - 1) / room;
		longest = w->longest;
	}
	sample(skb, w, payload, total, w->head);
	if (longest > total->longest)
		total->longest = longest;
	__sync_fetch_and_add(&total->packets, packets);
	__sync_fetch_and_add(&total->data, data);
	wake_agent();
	return 0;
}

GLOBAL int tally_received(struct __sk_buff *skb, const struct work *w,
			  const struct payload *payload)
{
	struct count *total = w ? count_of(&received, w, w->word2 & MAX_BFR_ID) : NULL;

	if (!total || !payload)
		return 0;
	sample(skb, w, payload, total, ETHER_LEN);
	__sync_fetch_and_add(&total->packets, 1);
	__sync_fetch_and_add(&total->data, payload->length - payload->header);
	return 0;
}

#endif
