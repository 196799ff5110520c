// SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only
/* The data plane's entry points. docs/architecture.md follows a packet through them. */
#include "tc/guard.h"
#include "tc/raw_ip.h"
#include "tc/receive.h"
#include "tc/send.h"
#include "xdp/copy.h"

SEC("xdp.frags")
int bier_xdp(struct xdp_md *ctx)
{
	/* On the service pair, with no shared port, this is only here for impose_in_fragments(). */
	if (!params.xdp || (has(FEATURE_ACCESS) && !params.shared_ports &&
			    ctx->ingress_ifindex == params.service_a))
		return XDP_PASS;
	return xdp_receive(ctx, true);
}

SEC("xdp.frags/cpumap")
int bier_spread(struct xdp_md *ctx)
{
	count(COUNT_SPREAD_ARRIVED);
	return xdp_receive(ctx, false);
}

SEC("xdp.frags/devmap")
int bier_copy(struct xdp_md *ctx)
{
	return xdp_copy(ctx);
}

SEC("tc")
int bier_tc(struct __sk_buff *skb)
{
	if (is_raw_ip(skb) ? !add_ethernet_header(skb) : plainly_not_ours(skb))
		return PASS;
	return tc_receive(skb);
}

SEC("tc")
int bier_egress(struct __sk_buff *skb)
{
	if (stopped_by_guard(skb))
		return TC_ACT_SHOT;
	return is_unicast(skb) ? PASS : tc_send(skb);
}

char LICENSE[] SEC("license") = "Dual BSD/GPL";
