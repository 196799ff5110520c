/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: the ingress router's part. Starts BIER packets for a flow, or for a program's request. */
#ifndef BPF_TC_IMPOSE_H
#define BPF_TC_IMPOSE_H

#include "common/ids.h"
#include "encap/bi6.h"
#include "encap/bier.h"
#include "tc/broadcast.h"
#include "tc/ecn.h"
#include "tc/fragment.h"
#include "tc/payload.h"
#include "tc/service.h"
#include "tc/tally.h"
#include "tc/too_big.h"
#include "tc/unfinished.h"

#define UNFINISHED 102 /* no verdict: the packet is as it was, and must be finished first */

/* Makes w->bits a new packet of a group. w->ip6.destination holds BI6's FUNC and ARG. */
GLOBAL int originate(struct work *w, __u64 key)
{
	const struct config *cfg = config_of(w);
	const struct index_entry *group = w ? find_quickly(w->bank, INDEX_IMPOSE, key) : NULL;
	const struct rmt_entry *row;

	if (!cfg)
		return 0;
	w->member = 0;
	w->row = group ? row_for(w->bank, group, w->entropy) : NO_ROW;
	row = row_of(w);
	if (!row) {
		w->unroutable = true;
		return 0;
	}
	w->bift_id = row->bift_id;
	w->word0 = (w->request.ttl ?: row->ttl) | cfg->traffic_class[(w->tos >> 2) % DSCP_VALUES]
							  << BIER_TC_SHIFT;
	w->word2 = w->request.flags & REQUEST_ANONYMOUS ? 0 : row->bfir_id;
	if (is_bi6(row)) {
		w->ip6.flow = bpf_htonl(6U << 28 | w->tos << IPV6_CLASS_SHIFT | w->entropy);
		copy_address(w->ip6.source, cfg->prefix);
		w->ip6.destination[0] |= row->locator[0];
		w->ip6.destination[1] |= row->locator[1];
		w->srh = (struct srh){ .next = next_header_of(w->proto) };
		if (row->encap == ENCAP_BI6_ADDRESS) {
			w->bits.word[0] |= w->ip6.destination[0];
			w->bits.word[1] |= w->ip6.destination[1];
		}
	}
	count(COUNT_IMPOSED);
	if (w->request.flags & REQUEST_OWN)
		count(w->proto == PROTO_OAM ? COUNT_OAM_IMPOSED : COUNT_REPORTS_IMPOSED);
	return 0;
}

INLINE bool copy_part(struct work *w, const volatile struct flow_entry *part)
{
	__u32 words = params.words;

	if (!part)
		return false;
	w->taken.version = part->version;
	w->taken.parts = part->parts;
	w->taken.proto = part->proto;
	w->taken.one_head = part->one_head;
	w->taken.group = part->group;
	if (has(FEATURE_BI6)) {
		w->ip6.destination[0] = part->function[0];
		w->ip6.destination[1] = part->function[1];
	}
	for (__u32 i = 0; i < words; i++)
		w->bits.word[i] = ((const volatile __u64 *)part->bits)[i];
	return true;
}

/* Copies the entry for w->flow, and says whether there is one. */
GLOBAL int take_part(struct work *w)
{
	return w && copy_part(w, flow_lookup(&flows, w));
}

/* The same for the first part of the flow for (S,G), or else for (*,G). */
GLOBAL int take_flow(struct work *w)
{
	const struct config *cfg = config_of(w);

	return cfg && copy_part(w, find_flow_in(&flows, w, cfg));
}

/* For an entry without parts. If its cohort is gone, the source has been given another meanwhile.
 */
GLOBAL int take_cohort(struct work *w)
{
	if (!w)
		return false;
	w->flow.cohort = w->taken.group;
	w->flow.source[0] = w->flow.source[1] = 0;
	if (take_part(w))
		return true;
	copy_address(w->flow.source, w->addresses.source);
	return take_flow(w);
}

/*
 * The kernel reuses the memory of a replaced entry at once, so a copy of the first part counts only
 * if the entry is still the same afterwards. The later parts are removed only after a grace period.
 */
INLINE bool took_whole_entry(struct work *w)
{
#pragma nounroll
	for (int attempt = 0; attempt < 4; attempt++) {
		const volatile struct flow_entry *part;

		if (!w->taken.parts && !take_cohort(w))
			break;
		part = flow_lookup(&flows, w);
		if (part && part->version == w->taken.version && w->taken.parts)
			return true;
		if (!take_part(w))
			break;
	}
	return false;
}

/* Returns 1 when the flow has no more. */
GLOBAL int originate_part(struct __sk_buff *skb, struct work *w)
{
	if (!w || ++w->flow.part >= w->parts)
		return 1;
	if (take_part(w))
		return originate(w, w->taken.group);
	drop(skb, w, DROP_NO_FLOW);
	return 1;
}

INLINE __u32 hash_words(__u64 a, __u64 b)
{
	a = a * 0x9E3779B97F4A7C15ULL + b;
	return mix32((__u32)a ^ mix32(a >> 32));
}

INLINE void set_made_up_group(struct work *w, __u32 proto, __u32 label)
{
	w->flow.group[0] = 0;
	w->flow.group[1] = bpf_cpu_to_be64((__u64)proto << 32 | label);
}

/* RFC 8296 section 2.1.2: equal entropy labels give equal entropy. Returns the top label. */
INLINE int read_labels(struct __sk_buff *skb, struct work *w)
{
	__u32 top = 0, above = 0;

#pragma nounroll
	for (__u32 depth = 0; depth < 16; depth++) {
		__be32 entry;
		__u32 label;

		if (LOAD(skb, ETHER_LEN + depth * 4, entry))
			return -1;
		label = label_of(entry);
		if (!depth)
			top = label;
		if (!depth || above == MPLS_ENTROPY_INDICATOR)
			w->entropy = mix32(label);
		if (above == MPLS_ENTROPY_INDICATOR || (entry & bpf_htonl(BIER_S)))
			break;
		above = label;
	}
	return (int)top;
}

/* Entropy comes from (S,G) alone, so that fragments keep their place among whole packets. */
INLINE __u32 entropy_of(const struct addresses_seen *seen)
{
	return hash_words(seen->group[0] ^ seen->source[0], seen->group[1]) ^
	       hash_words(seen->source[1], 0);
}

INLINE bool find_ethernet_flow(struct __sk_buff *skb, struct work *w, struct payload *payload)
{
	__u32 mac[3];

	set_made_up_group(w, PROTO_ETHERNET, 0);
	if (LOAD(skb, 0, mac) || !(*(const __u8 *)mac & 1) || !take_flow(w))
		return false;
	w->proto = PROTO_ETHERNET;
	w->entropy = hash_words((__u64)mac[0] << 32 | mac[1], mac[2]);
	payload->length = skb->len;
	payload->tos = payload->plain_udp = 0;
	return true;
}

/* Whether the frame's edge is part of the link that joins the local devices. */
INLINE bool on_shared_link(const struct config *cfg, const struct work *w)
{
	return !w->origin || cfg->bridged_access;
}

/* Finds and takes the flow of a frame from an edge; returns 0 if there is one. */
GLOBAL int classify(struct __sk_buff *skb, struct work *w, struct payload *payload)
{
	const struct config *cfg = config_of(w);
	__u16 type = bpf_ntohs(skb->protocol);
	bool floods = false;

	if (!cfg || !payload)
		return -1;
	*payload = (struct payload){ .link_local = true };
	w->proto = ip_proto_of(skb->protocol);
	if (w->proto && read_ip(skb, w, payload) &&
	    (!has(FEATURE_NIC) || w->origin || read_broadcast(skb, w, payload))) {
		payload->link_local = true;
	} else if (w->proto) {
		if (is_for_agent(cfg, w))
			return -1; /* or a host could speak for a router */
		w->entropy = entropy_of(&w->addresses);
		floods =
			payload->link_local && !payload->membership && !payload->neighbor_discovery;
		if (take_flow(w) || (cfg->ranges.count && !payload->neighbor_discovery &&
				     find_range(w, false) && take_part(w)))
			return 0;
	} else if (type == ETHERTYPE_MPLS || type == ETHERTYPE_MPLS_UPSTREAM) {
		w->proto = PROTO_MPLS;
		payload->length = skb->len - ETHER_LEN;
		set_made_up_group(w, PROTO_MPLS, read_labels(skb, w));
		if (take_flow(w))
			return 0;
	}
	if (find_ethernet_flow(skb, w, payload))
		return 0;
	set_made_up_group(w, LINK_LOCAL_FLOW, 0);
	if (has(FEATURE_ACCESS) && w->network)
		map_ipv4(w->flow.group, bpf_htonl(WHOLE_NETWORK));
	return floods && on_shared_link(cfg, w) && take_flow(w) ? 0 : -1;
}

/* Makes the payload the body: without padding, and for Ethernet with its MAC header. */
INLINE long frame_payload(struct __sk_buff *skb, struct work *w, const struct config *cfg,
			  __u32 length)
{
	struct ethhdr ether;

	w->body = length;
	if (w->proto == PROTO_ETHERNET) {
		w->head = 0;
		return LOAD(skb, 0, ether) || resize_head(skb, w, ETHER_LEN) ||
		       STORE(skb, ETHER_LEN, ether);
	}
	w->head = ETHER_LEN;
	if (skb->len > ETHER_LEN + length && bpf_skb_change_tail(skb, ETHER_LEN + length, 0))
		return -1;
	return !on_shared_link(cfg, w) && is_ip(w->proto) && lower_ip_ttl(skb, w->proto);
}

static long fragment_call(__u32 i __attribute__((unused)), struct call *call)
{
	struct work *w = call->w;
	int reason = fit_payload(call->skb, w, w->longest);

	if (reason || copy_marked(call->skb, w->ifindex, FROM_CUTTING, params.service_b, 0))
		drop(call->skb, w, reason ?: DROP_COPY_FAILED);
	return w->fragments.sent ? 0 : 1;
}

/*
 * A packet too long for TC to put together again cannot be fragmented copy by copy. Its fragments
 * go through the service pair, and enter the domain one by one.
 *
 * TC never shrinks a buffer, so each fragment still holds up to 128 KiB, and a receiver on this
 * machine would have no room to keep them all. So they go towards the end that has XDP, for which
 * the kernel copies each into a page.
 */
GLOBAL int impose_in_fragments(struct __sk_buff *skb, struct work *w)
{
	struct call call;

	if (!w)
		return TC_ACT_SHOT;
	call = (struct call){ skb, w };
	bpf_loop(0xFFFF / SHORTEST_FRAGMENT + 1, fragment_call, &call, 0);
	return DONE;
}

/*
 * With br_netfilter and connection tracking, a bridge puts fragments together before our hook sees
 * them. IPv4 still says whether it may be fragmented; in IPv6, only the length gives it away.
 */
INLINE bool was_reassembled(const struct work *w, const struct edge *edge, __u32 length)
{
	return w->proto == PROTO_IPV6 && length > edge->mtu;
}

/* Returns 0 if the packet is ready for its copies, or else a verdict. */
GLOBAL int fit_finished(struct __sk_buff *skb, struct work *w, __u32 length)
{
	const struct config *cfg = config_of(w);
	const struct edge *edge = w ? edge_in(w->bank, w->origin) : NULL;

	if (!cfg || !edge)
		return TC_ACT_SHOT;
	w->longest = cfg->mtu - network_length(w);
	w->fragments.reassembled = cfg->strict_df && was_reassembled(w, edge, length);
	/* No later router would cut a piece that is longer than the source made it. */
	if (w->fragments.reassembled && edge->mtu < w->longest)
		w->longest = edge->mtu;
	if (length > w->longest) {
		w->head = ETHER_LEN;
		w->body = length;
		if (!may_fragment(skb, w))
			return refuse_too_big(skb, w);
		if (length > MAX_BIER_MTU)
			return impose_in_fragments(skb, w);
	}
	return frame_payload(skb, w, cfg, length) ? drop(skb, w, DROP_COPY_FAILED) : 0;
}

/* For a frame that classify() has found a flow for. */
GLOBAL int impose(struct __sk_buff *skb, struct work *w, const struct payload *payload)
{
	const struct config *cfg = config_of(w);
	int verdict;

	if (!cfg || !payload)
		return TC_ACT_SHOT;
	if (!took_whole_entry(w))
		return drop(skb, w, DROP_NO_FLOW);
	if (has(FEATURE_NIC) && w->unfinished)
		verdict = declare_tunnel(skb, w, cfg, payload) ? 0 : UNFINISHED;
	else
		verdict = fit_finished(skb, w, payload->length);
	if (verdict)
		return verdict;
	if (w->proto == PROTO_MPLS)
		w->proto = w->taken.proto;
	w->tos = payload->tos;
	w->entropy &= BIER_ENTROPY_MASK;
	if (is_ip(w->proto))
		tally_sent(skb, w, payload);
	w->flow.version = w->taken.version;
	w->parts = w->taken.parts;
	w->packets = FLOW_PACKETS;
	originate(w, has(FEATURE_RELAYS) ? impose_key((w->taken.group >> 16) & 0xFF, UBIER_SET, 0) :
					   w->taken.group);
	return REPLICATE;
}

/* Counts the sets that a request names into w->sets, and stops at an id that is out of order. */
static long survey_call(__u32 i, struct call *call)
{
	struct work *w = call->w;
	__u32 id = *id_at(&w->requested, i), before = i ? *id_at(&w->requested, i - 1) : 0;

	if (id <= before) {
		w->sets = 0;
		return 1;
	}
	w->sets += !i || (id - 1) / w->set_size != (before - 1) / w->set_size;
	return 0;
}

INLINE const struct rmt_entry *imposed_row(const struct work *w, __u32 set)
{
	const struct index_entry *group =
		find(w->bank, INDEX_IMPOSE, impose_key(w->request.subdomain, set, 0));

	return group ? at(&rmt, group->value) : NULL;
}

/* Returns 1 when the request has no more. */
GLOBAL int originate_requested(struct work *w)
{
	const struct rmt_entry *row = w ? imposed_row(w, w->request_ubier ? UBIER_SET : 0) : NULL;
	int si;

	if (!row || w->requested.next >= w->requested.count)
		return 1;
	si = pack(&w->requested, &w->bits, &row->form, w->request_ubier);
	w->ip6.destination[0] = 0;
	w->ip6.destination[1] = 0;
	if (si > MAX_SI) {
		w->unroutable = true;
		return 1;
	}
	return originate(w, impose_key(row->subdomain, w->request_ubier ? UBIER_SET : si, 0));
}

/* Picks the form that needs fewer packets. */
INLINE int choose_form(struct call *call, struct work *w)
{
	const struct rmt_entry *masked = imposed_row(w, 0), *listed = imposed_row(w, UBIER_SET);
	const struct rmt_entry *row = masked ?: listed;
	__u32 slots;

	if (!row || row->mode == MODE_TE || (is_bi6(row) && w->proto == PROTO_OAM))
		return -1;
	w->set_size = row->form.bsl;
	w->sets = 0;
	bpf_loop(w->requested.count, survey_call, call, 0);
	slots = row->form.bsl / 16;
	w->request_ubier = !masked || (listed && !(w->request.flags & REQUEST_BITSTRING) &&
				       (w->requested.count + slots - 1) / slots < w->sets);
	return w->sets ? 0 : -1;
}

/* relay.h takes the ids from the request. w->bits serves only an echo request to ourselves. */
INLINE int request_tree(struct work *w)
{
	const struct rmt_entry *row = imposed_row(w, UBIER_SET);

	if (!row)
		return -1;
	clear_bits(&w->bits);
	*slot_of(&w->bits, 0) = bpf_htons(row->bfir_id);
	return originate(w, impose_key(row->subdomain, UBIER_SET, 0));
}

/* Runs within the sender's system call, which fails unless a copy was sent or delivered. */
GLOBAL int impose_request(struct __sk_buff *skb, struct work *w)
{
	const struct config *cfg = config_of(w);
	const __u32 ids = ETHER_LEN + sizeof(w->request);
	struct call call;

	if (!cfg)
		return TC_ACT_SHOT;
	call = (struct call){ skb, w };
	if (LOAD(skb, ETHER_LEN, w->request) ||
	    load(skb, ids, w->requested.id, w->request.count * 2UL, REQUEST_MAX_IDS * 2UL))
		return drop(skb, w, DROP_BAD_REQUEST);
	w->requested.count = w->request.count;
	w->requested.next = 0;
	w->head = ids + w->request.count * 2U;
	w->body = skb->len - w->head;
	w->proto = w->request.proto & BIER_PROTO_MASK;
	w->entropy = w->request.entropy & BIER_ENTROPY_MASK;
	read_tos(skb, w);
	if (w->body > cfg->longest_request)
		return drop(skb, w, DROP_MTU_EXCEEDED);
	w->packets = REQUESTED_PACKETS;
	if (has(FEATURE_RELAYS))
		return request_tree(w) ? drop(skb, w, DROP_BAD_REQUEST) : REPLICATE;
	if (choose_form(&call, w))
		return drop(skb, w, DROP_BAD_REQUEST);
	w->row = NO_ROW;
	return REPLICATE;
}

#endif
