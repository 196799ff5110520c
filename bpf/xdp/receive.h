/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* XDP on a core interface. Whatever is unusual goes on untouched, for TC to forward or count. */
#ifndef BPF_XDP_RECEIVE_H
#define BPF_XDP_RECEIVE_H

#include "xdp/forward.h"
#include "xdp/spread.h"

#define MAC_MASK bpf_cpu_to_be64(0xFFFFFFFFFFFF0000ULL)

/* Leaves the row's number in `index`. */
INLINE const struct rmt_entry *find_bier_row(struct xdp_md *ctx, __u32 bank, bool mpls,
					     __u32 *index)
{
	const __be32 *header = frame_start(ctx) + ETHER_LEN;
	const struct index_entry *group;
	const struct rmt_entry *row;
	struct bier_fields bier;

	if ((void *)(header + 3) > frame_end(ctx))
		return NULL;
	bier = read_bier(header);
	/* An echo reply tells of the whole BitString, which only TC hands to the agent. */
	if (bier.proto == PROTO_OAM)
		return NULL;
	group = find_quickly(bank, mpls ? INDEX_MPLS : INDEX_ETHERNET, bier.bift_id);
	if (!group || (bier.word0 & BIER_TTL_MASK) < 2)
		return NULL;
	*index = row_for(bank, group, bier.entropy);
	row = at(&rmt, *index);
	return row && header_valid(&bier, mpls, row->bsl_code) ? row : NULL;
}

/* An SRH that holds the BitString and the BI6 SID, and no path SIDs to strip. */
INLINE bool srh_is_bare(struct xdp_md *ctx, const struct ip6_header *ip, __u64 entries)
{
	const struct srh *srh = (const void *)(ip + 1);

	return (void *)(srh + 1) <= frame_end(ctx) && ip->next == NEXT_ROUTING &&
	       srh->last_entry == entries && srh_valid(ip, srh, entries, 0);
}

GLOBAL int find_bi6_row(struct xdp_md *ctx, __u32 bank)
{
	const struct ip6_header *ip = frame_start(ctx) + ETHER_LEN;
	const struct index_entry *group;
	const struct rmt_entry *row;
	__u32 index;

	if ((void *)(ip + 1) > frame_end(ctx))
		return -1;
	group = at(&bier_index, find_locator(bank, ip->destination));
	if (!group || !is_ipv6(ip->flow) || ip->hop_limit < 2 ||
	    frame_end(ctx) - (void *)(ip + 1) != bpf_ntohs(ip->length) ||
	    !source_allowed(bank, ip->source))
		return -1;
	index = row_for(bank, group, flow_label(ip));
	row = at(&rmt, index);
	if (!row)
		return -1;
	if (row->encap == ENCAP_BI6_SRH ? !srh_is_bare(ctx, ip, bitstring_entries(row)) :
					  ip->next == NEXT_ROUTING)
		return -1;
	return (int)index;
}

INLINE bool addressed_to_us(struct xdp_md *ctx, __u32 bank)
{
	const struct index_entry *port = find_quickly(bank, INDEX_PORT, ctx->ingress_ifindex);
	const __u64 *destination = frame_start(ctx);
	__u64 mac;

	if (!is_core(port) || (void *)(destination + 1) > frame_end(ctx))
		return false;
	mac = *destination & MAC_MASK;
	return mac == port->mac || mac == MAC_MASK;
}

INLINE bool cpu_may_send(const struct control *live)
{
	if (!live->xdp_cpus || bpf_get_smp_processor_id() < live->xdp_cpus)
		return true;
	count(COUNT_XDP_TO_TC);
	return false;
}

/* In a cluster, what has our own BFIR-id is left to speaks_for_us() in TC. */
INLINE bool may_pass_on(struct xdp_md *ctx, __u32 bank, const struct rmt_entry *row)
{
	const __be16 *bfir_id = frame_start(ctx) + BIER_OFFSET - sizeof(*bfir_id);
	const struct config *cfg;

	if (!row || (void *)(bfir_id + 1) > frame_end(ctx))
		return false;
	if (*bfir_id != bpf_htons(row->bfir_id))
		return true;
	cfg = at(&config, bank);
	return cfg && !cfg->cluster;
}

GLOBAL int receive_ip(struct xdp_md *ctx)
{
	const struct ethhdr *ether = frame_start(ctx);
	const struct control *live = at(&control, 0);
	int row = -1, verdict = XDP_PASS;
	struct outer outer = {};
	__u32 bank, index;

	if (params.recirc_out && ctx->ingress_ifindex == params.recirc_out)
		return xdp_next_pass(ctx);
	if (!live || !live->xdp || (void *)(ether + 1) > frame_end(ctx))
		return XDP_PASS;
	bank = live_bank(live);
	if (has(FEATURE_BI6) && ether->h_proto == bpf_htons(ETH_P_IPV6))
		row = find_bi6_row(ctx, bank);
	if ((row < 0 && !may_enter_tunnel(ctx)) || !addressed_to_us(ctx, bank))
		return XDP_PASS;
	if (row >= 0)
		return cpu_may_send(live) ? forward_plainly(ctx, row) : XDP_PASS;
	if (!has(FEATURE_TUNNEL) || enter_tunnel(ctx, bank, &outer))
		return XDP_PASS;
	if (may_pass_on(ctx, bank, find_bier_row(ctx, bank, outer.mpls, &index)) &&
	    cpu_may_send(live))
		verdict = forward_any(ctx, index, &outer);
	if (verdict == XDP_PASS)
		bpf_xdp_adjust_head(ctx, -(int)outer.length);
	return verdict;
}

INLINE int xdp_receive(struct xdp_md *ctx, bool may_spread)
{
	const struct ethhdr *ether = frame_start(ctx);
	const struct control *live;
	const struct rmt_entry *row;
	__u32 bank, index;
	bool mpls;

	if (frame_start(ctx) + BIER_OFFSET > frame_end(ctx))
		return XDP_PASS;
	mpls = ether->h_proto == bpf_htons(ETHERTYPE_MPLS);
	if (!mpls && ether->h_proto != bpf_htons(ETHERTYPE_BIER))
		return (has(FEATURE_BI6) && ether->h_proto == bpf_htons(ETH_P_IPV6)) ||
				       may_enter_tunnel(ctx) ?
			       receive_ip(ctx) :
			       XDP_PASS;
	if (mpls && label_is_foreign(*(const __be32 *)(ether + 1)))
		return XDP_PASS;
	if (params.recirc_out && ctx->ingress_ifindex == params.recirc_out)
		return xdp_next_pass(ctx);
	live = at(&control, 0);
	if (!live || !live->xdp)
		return XDP_PASS;
	if (may_spread && params.spread.count && ctx->ingress_ifindex != params.service_a)
		return spread(ctx);
	bank = live_bank(live);
	row = find_bier_row(ctx, bank, mpls, &index);
	return row && addressed_to_us(ctx, bank) && cpu_may_send(live) ?
		       xdp_forward(ctx, row, index) :
		       XDP_PASS;
}

#endif
