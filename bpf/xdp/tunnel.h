/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * XDP: tunnel headers. One that arrives is only stepped over, so that the packet can still be left
 * to TC as it came. TC gets every unusual one, and counts those that it drops.
 */
#ifndef BPF_XDP_TUNNEL_H
#define BPF_XDP_TUNNEL_H

#include "encap/tunnel.h"
#include "xdp/frame.h"

INLINE bool may_enter_tunnel(const struct xdp_md *ctx)
{
	const struct ethhdr *ether = frame_start(ctx);
	const union tunnel_header *h = (const void *)(ether + 1);

	return has(FEATURE_TUNNEL) && (void *)(h + 1) <= frame_end(ctx) &&
	       ip_proto_of(ether->h_proto) &&
	       may_be_tunnel(ether->h_proto == bpf_htons(ETH_P_IP), h, frame_end(ctx));
}

/*
 * Returns 0 if the frame was a tunnel packet for us, and now has its BIER header at ETHER_LEN. The
 * costly checks, in outer_is_plain(), wait until XDP knows that it has copies to make.
 */
GLOBAL int enter_tunnel(struct xdp_md *ctx, __u32 bank, struct outer *outer)
{
	const struct ethhdr *ether = frame_start(ctx);
	const union tunnel_header *h = (const void *)(ether + 1);
	const struct config *cfg = at(&config, bank);
	__u32 length = frame_length(ctx) - ETHER_LEN;

	if (!outer || !cfg || (void *)(h + 1) > frame_end(ctx) || length > MAX_XDP_TUNNEL ||
	    read_tunnel(ether->h_proto == bpf_htons(ETH_P_IP), h, cfg, outer) != SOUND_TUNNEL ||
	    outer->total != length)
		return -1;
	return (int)bpf_xdp_adjust_head(ctx, (int)outer->length);
}

INLINE __u32 payload_tos(const struct xdp_md *ctx, __u64 words)
{
	const __be32 *header = frame_start(ctx) + ETHER_LEN;
	const __be16 *payload = frame_start(ctx) + BIER_OFFSET + (words & 0x7F) * 8;

	if ((void *)(header + 3) > frame_end(ctx) || (void *)(payload + 1) > frame_end(ctx))
		return 0;
	if (read_bier(header).proto != PROTO_GENEVE)
		return tos_of(read_bier(header).proto, *payload);
	if ((void *)(payload + 5) > frame_end(ctx) || payload[0])
		return 0;
	return tos_of(ip_proto_of(payload[1]), payload[sizeof(struct geneve) / 2]);
}

/* A UDP checksum that is left for a NIC to make holds just the pseudo-header's sum. */
GLOBAL int looks_unfinished(struct xdp_md *ctx, __u32 words)
{
	const struct iphdr *ip = frame_start(ctx) + BIER_OFFSET + below(words, 2 * MAX_WORDS) * 8;
	const struct ip6_header *ip6 = (const void *)ip;
	const struct udphdr *udp = (const void *)(ip + 1);
	__u64 sum;

	if ((void *)(udp + 1) > frame_end(ctx))
		return false;
	sum = (__u64)ip->saddr + ip->daddr;
	if (ip->version == 6) {
		udp = (const void *)(ip6 + 1);
		if ((void *)(udp + 1) > frame_end(ctx))
			return false;
		sum = sum_words(ip6->source, 2 * SID_LEN);
	}
	return udp->check == fold(sum_pseudo_header(sum, udp));
}

/* False for a bad checksum or source, or a congestion mark that TC must hand on (RFC 6040). */
INLINE bool outer_is_plain(struct xdp_md *ctx, __u32 bank, const struct outer *outer, __u32 tos)
{
	if ((outer->ecn & 1) && outer->ecn != (tos & ECN_MASK))
		return false;
	if (outer->sum &&
	    fold((__u64)outer->sum + (__u32)sum_frame(ctx, ETHER_LEN, frame_length(ctx))) != 0xFFFF)
		return false;
	return source_allowed(bank, outer->source);
}

/*
 * With ROW_WRAPS: gives a packet the tunnel header that all its copies need, but for the far end.
 * That spares each copy most of add_tunnel(). Returns whether there was room.
 */
INLINE bool wrap(struct xdp_md *ctx, const struct config *cfg, __u32 tos)
{
	struct outer_fields fields = { .tos = tos };
	const __be32 *header;
	void *outer;

	if (bpf_xdp_adjust_head(ctx, -IPV4_LEN - UDP_LEN))
		return false;
	outer = frame_start(ctx) + ETHER_LEN;
	header = outer + IPV4_LEN + UDP_LEN;
	if ((void *)(header + 2) <= frame_end(ctx)) {
		fields.length = frame_length(ctx) - ETHER_LEN;
		fields.entropy = read_bier(header).entropy;
		write_udp4(outer, unmap_ipv4(cfg->prefix), 0, &fields);
	}
	return true;
}

/* For the copy that goes to the service pair. */
INLINE int unwrap(struct xdp_md *ctx)
{
	struct metadata metadata, *start = frame_start(ctx);

	if ((void *)(start + 1) > frame_end(ctx))
		return -1;
	metadata = *start;
	if (bpf_xdp_adjust_head(ctx, IPV4_LEN + UDP_LEN))
		return -1;
	start = frame_start(ctx);
	if ((void *)(start + 1) > frame_end(ctx))
		return -1;
	*start = metadata;
	return 0;
}

INLINE int push_tunnel(struct xdp_md *ctx, __u32 tunnel, __u32 index, __u32 words)
{
	const struct path_entry *path = at(&paths, index);
	const struct metadata *start = frame_start(ctx);
	const __be32 *header = frame_start(ctx) + ETHER_LEN;
	struct outer_fields fields;
	__u32 bank, sum = 0;
	void *outer;

	if (!path || (void *)(header + 2) > frame_end(ctx))
		return -1;
	bank = tunnel != TUNNEL_UDP4 && bank_of_row(start->row);
	fields.tos = start->tos & path->tos_mask;
	fields.entropy = read_bier(header).entropy;
	if (tunnel == TUNNEL_UDP6 && start->pass)
		sum = start->shared.body_sum + sum_frame(ctx, ETHER_LEN, BIER_OFFSET + words * 8);
	else if (tunnel == TUNNEL_UDP6)
		sum = sum_frame(ctx, ETHER_LEN, frame_length(ctx));
	if (bpf_xdp_adjust_head(ctx, -(int)outer_length(tunnel)))
		return -1;
	fields.length = frame_length(ctx) - ETHER_LEN;
	outer = frame_start(ctx) + ETHER_LEN;
	/* Even the shortest tunnel, BIER header and BitString together are this long. */
	if (outer + sizeof(union tunnel_header) > frame_end(ctx))
		return -1;
	write_tunnel(outer, tunnel, path, &fields, sum, bank);
	return 0;
}

/*
 * For a copy that is ready, but still has its metadata. `index` is in `paths`, and the BitString
 * has `words`. Most tunnels are IPv4's, so clang is given that case as a constant.
 */
GLOBAL int add_tunnel(struct xdp_md *ctx, __u32 tunnel, __u32 index, __u32 words)
{
	return tunnel == TUNNEL_UDP4 ? push_tunnel(ctx, TUNNEL_UDP4, index, words) :
				       push_tunnel(ctx, tunnel, index, words);
}

#endif
