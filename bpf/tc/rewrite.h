/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: puts one copy's head on the packet. The BitString is in w->copy. */
#ifndef BPF_TC_REWRITE_H
#define BPF_TC_REWRITE_H

#include "encap/bi6.h"
#include "encap/bier.h"
#include "encap/tunnel.h"
#include "tc/fragment.h"
#include "tc/network.h"

/* The longest payload that the member takes after a head of this length. */
INLINE __u32 room_for_payload(const struct work *w, const struct ibmt_entry *member, __u32 head)
{
	__u32 overhead = head - ETHER_LEN + w->tlvs, room = member->mtu - overhead;

	if (overhead > member->mtu)
		return 0;
	if (room > w->longest)
		room = w->longest;
	/* Echo requests are how the path's MTU is found, so they may exceed it. */
	if (member->path_mtu && room + network_length(w) > member->path_mtu &&
	    w->proto != PROTO_OAM)
		room = member->path_mtu - network_length(w);
	return room;
}

INLINE __be16 ethertype_of(const struct ibmt_entry *member)
{
	return *(const __be16 *)(member->ether + ETHER_LEN - 2);
}

/* Puts the payload, or its next fragment, after `head` bytes. Returns 0 or a drop reason. */
GLOBAL int make_room(struct __sk_buff *skb, struct work *w, __u32 index, __u32 head)
{
	const struct ibmt_entry *member = at(&ibmt, index);
	int reason;

	if (!w || !member)
		return DROP_COPY_FAILED;
	/* For an unfinished packet, declare_tunnel() has seen to it that each datagram fits. */
	reason = w->unfinished ? 0 : fit_payload(skb, w, room_for_payload(w, member, head));
	if (reason)
		return reason;
	if (resize_head(skb, w, head))
		return DROP_COPY_FAILED;
	/* A veth reads the ethertype again by itself. */
	if (member->kind == MEMBER_REST || skb->protocol == ethertype_of(member))
		return 0;
	return store_ether(skb, member->ether) || reread_ethertype(skb) ? DROP_COPY_FAILED : 0;
}

/* Most copies find the buffer as the one before has left it. */
INLINE bool has_room(const struct __sk_buff *skb, const struct work *w,
		     const struct ibmt_entry *member, __u32 head)
{
	return head == w->head && !w->fragments.cut && skb->protocol == ethertype_of(member) &&
	       w->body <= room_for_payload(w, member, head);
}

/* The sum of w->copy's BIER header and of the body, which is the same for every whole copy. */
INLINE __u64 sum_copy(struct __sk_buff *skb, struct work *w, __u64 length)
{
	if (!w->body_sum || w->fragments.cut)
		w->body_sum =
			sum_bytes(skb, &w->scratch.chunk, w->head - network_length(w), skb->len);
	OPAQUE(length);
	if (length > MAX_BYTES)
		return 0;
	return (__u64)w->body_sum + SUM(w->copy.word, 0) +
	       (__u32)bpf_csum_diff(NULL, 0, (void *)&w->copy.bits, length, 0);
}

/* Puts a tunnel's header in w->copy. `index` is in `paths`, and `length` is the BitString's. */
INLINE int prepare_tunnel(struct __sk_buff *skb, struct work *w, __u32 tunnel, __u32 index,
			  __u64 length)
{
	const struct path_entry *path = at(&paths, index);
	__u64 sum = tunnel == TUNNEL_UDP6 ? sum_copy(skb, w, length) : 0;
	struct outer_fields fields;

	if (!path)
		return -1;
	fields = (struct outer_fields){ skb->len - ETHER_LEN, w->tos & path->tos_mask, w->entropy };
	write_tunnel(w->copy.outer + OUTER_ROOM - outer_length(tunnel), tunnel, path, &fields, sum,
		     w->bank);
	return 0;
}

/* Out of line, so that the copy loop holds only the code for IPv4. */
GLOBAL int prepare_ipv6_tunnel(struct __sk_buff *skb, struct work *w, __u32 tunnel, __u32 index,
			       __u64 length)
{
	return w ? prepare_tunnel(skb, w, tunnel, index, length) : -1;
}

/* Writes the head that ends with w->copy's BitString. */
INLINE long store_head(struct __sk_buff *skb, struct work *w, const struct ibmt_entry *member,
		       __u64 outer, __u64 head)
{
	__u64 start = OUTER_ROOM - ETHER_LEN - outer, last = head - 1;
	__u8 *bytes;

	OPAQUE(start);
	OPAQUE(last);
	if (start > OUTER_ROOM - ETHER_LEN || last >= sizeof(w->copy))
		return -1;
	bytes = w->copy.outer + start;
	write_ether(bytes, member->ether);
	if (!w->summed)
		return bpf_skb_store_bytes(skb, 0, bytes, last + 1, 0);
	return store_ether(skb, bytes) ||
	       store(skb, ETHER_LEN, bytes + ETHER_LEN, head - ETHER_LEN, sizeof(w->copy));
}

/* Returns 0 or a drop reason. A copy for XDP has a TTL that is 1 higher, as XDP lowers it. */
INLINE int write_bier(struct __sk_buff *skb, struct work *w, const struct rmt_entry *row,
		      const struct ibmt_entry *member, __u32 index)
{
	bool in_tree = has(FEATURE_RELAYS) && member->kind != MEMBER_REST;
	__u32 length = in_tree ? w->tree.bsl / 8 : member->form.words * 8U, proto;
	__u64 outer = tunnel_length(member->tunnel), head = BIER_OFFSET + outer + length;
	__u32 whole = head + network_length(w);
	int reason = has_room(skb, w, member, whole) ? 0 : make_room(skb, w, index, whole);
	__be32 header[3];

	if (reason)
		return reason;
	proto = member->vpp ? proto_for_vpp(w->proto) : w->proto;
	if (w->network) {
		proto = PROTO_GENEVE;
		if (write_network(skb, w))
			return DROP_COPY_FAILED;
	}
	header[0] = bpf_htonl(w->word0);
	header[1] = bpf_htonl(w->entropy);
	header[2] = bpf_htonl((w->word2 & ~(BIER_PROTO_MASK << BIER_PROTO_SHIFT)) |
			      proto << BIER_PROTO_SHIFT);
	write_words(header, row, member, 0);
	header[0] = bpf_htonl(bpf_ntohl(header[0]) + (w->copy_si << BIER_ID_SHIFT) +
			      (member->kind == MEMBER_REST));
	if (in_tree)
		relabel(header, w->tree.bift_id + w->copy_si, w->tree.bsl);
	__builtin_memcpy(w->copy.word, header, BIER_LEN);
	if (outer && (member->tunnel == TUNNEL_UDP4 ?
			      prepare_tunnel(skb, w, TUNNEL_UDP4, member->path, length) :
			      prepare_ipv6_tunnel(skb, w, member->tunnel, member->path, length)))
		return DROP_COPY_FAILED;
	return store_head(skb, w, member, outer, head) ? DROP_COPY_FAILED : 0;
}

/* The SRH's first eight bytes go right before w->copy's BitString, so that one call stores both. */
INLINE long store_srh(struct __sk_buff *skb, struct work *w, const struct path_entry *path,
		      __u64 entries)
{
	struct srh *srh = (struct srh *)&w->copy.word[1];
	__u32 sid_offset = BI6_SRH_OFFSET + entries * SID_LEN;
	__u64 listed = listed_sids(path);

	*srh = w->srh;
	write_srh(srh, path, entries, w->tlvs);
	if (store(skb, ETHER_LEN + IPV6_LEN, srh, SRH_LEN + (entries ?: 1) * SID_LEN,
		  SRH_LEN + MAX_BYTES))
		return -1;
	if (entries && STORE(skb, sid_offset, w->ip6.destination))
		return -1;
	return listed && store(skb, sid_offset + SID_LEN, path->address, listed * SID_LEN,
			       sizeof(path->address));
}

GLOBAL int write_bi6(struct __sk_buff *skb, struct work *w, __u32 index)
{
	const struct rmt_entry *row = row_of(w);
	const struct ibmt_entry *member = at(&ibmt, index);
	const struct path_entry *path = member ? at(&paths, member->path) : NULL;
	__u32 entries, srh_length = 0;
	struct ip6_header ip6;
	int reason;

	if (!row || !path)
		return DROP_COPY_FAILED;
	entries = bitstring_entries(row);
	if (entries | path->count | w->tlvs)
		srh_length = SRH_LEN + (entries + 1 + listed_sids(path)) * SID_LEN;
	if (srh_length + w->tlvs > 256 * 8)
		return DROP_BAD_SRH;
	reason = make_room(skb, w, index, ETHER_LEN + IPV6_LEN + srh_length);
	if (reason)
		return reason;
	ip6 = w->ip6;
	ip6.length = bpf_htons(srh_length + w->body);
	ip6.next = srh_length ? NEXT_ROUTING : w->srh.next;
	ip6.hop_limit = w->word0 & BIER_TTL_MASK;
	address_bi6(&ip6, path, entries, w->copy.bits.word);
	if (store_ether(skb, member->ether) || STORE(skb, ETHER_LEN, ip6) ||
	    (srh_length && store_srh(skb, w, path, entries)))
		return DROP_COPY_FAILED;
	return 0;
}

#endif
