/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: the reflector of S-BFD (RFC 7880 section 7.2). It answers a neighbour's probe at once, so
 * that a busy or stopped agent is no failure, and hands replies to the agent. See struct probe.
 */
#ifndef BPF_TC_PROBE_H
#define BPF_TC_PROBE_H

#include <linux/if_packet.h>

#include "tc/parse.h"
#include "tc/service.h"

#define DUMMY_IPV4 0xC0000008 /* RFC 7600 */

enum { BFD_AUTHENTICATED = 0x04, BFD_MULTIPOINT = 0x01 };

INLINE bool is_probe(const struct probe *probe)
{
	return !label_of(probe->label) && probe->version == 0x45 &&
	       probe->protocol == IPPROTO_UDP && probe->bfd_version >> 5 == BFD_VERSION >> 5 &&
	       (probe->flags & BFD_DEMAND ? probe->destination_port : probe->source_port) ==
		       bpf_htons(SBFD_PORT);
}

/* RFC 5880 section 6.8.6. Equal ports would let two reflectors loop (RFC 7881 section 6). */
INLINE bool is_valid(const struct probe *probe)
{
	return probe->bfd_length == BFD_LEN && probe->multiplier && probe->my_discriminator &&
	       !(probe->flags & (BFD_AUTHENTICATED | BFD_MULTIPOINT)) &&
	       probe->source_port != probe->destination_port;
}

#define SWAP(a, b) \
	do { \
		__typeof__(a) swapped = (a); \
		(a) = (b); \
		(b) = swapped; \
	} while (0)

/* The probe came to our BFR-prefix. Swapping changes no checksum. */
INLINE long swap_tunnel_ends(struct __sk_buff *skb, struct work *w, const struct config *cfg)
{
	__be32 ends[2] = { unmap_ipv4(cfg->prefix), unmap_ipv4(w->ip6.source) };
	__u32 udp = w->probe - UDP_LEN;

	if (skb->protocol == bpf_htons(ETH_P_IP))
		return STORE(skb, udp - sizeof(ends), ends);
	return STORE(skb, udp - 2 * SID_LEN, cfg->prefix) ||
	       STORE(skb, udp - SID_LEN, w->ip6.source);
}

/* The reply is a packet of ours, which the guard knows by its TTL. */
INLINE long renew_tunnel_ttl(struct __sk_buff *skb)
{
	__u32 proto = ip_proto_of(skb->protocol), at = proto == PROTO_IPV4 ? 8 : 6;
	__be16 old, ttl = bpf_htons(proto == PROTO_IPV4 ? TUNNEL_TTL << 8 : TUNNEL_TTL);

	return LOAD(skb, ETHER_LEN + at, old) ||
	       change_ip_word(skb, proto, ETHER_LEN, at, old, old | ttl);
}

/* The reply keeps the probe's source port, where that may be used. */
INLINE long mend_tunnel_port(struct __sk_buff *skb, const struct work *w)
{
	__be16 port, usable;

	if (LOAD(skb, w->probe - UDP_LEN, port))
		return -1;
	usable = usable_port(bpf_ntohs(port));
	return STORE(skb, w->probe - UDP_LEN, usable) ||
	       bpf_l4_csum_replace(skb, w->probe - 2, port, usable,
				   sizeof(port) | BPF_F_MARK_MANGLED_0);
}

/* RFC 7880 sections 7.2.2 and 7.2.3, and RFC 7881 section 6.1. */
INLINE void make_reply(struct probe *probe, const struct config *cfg, bool up)
{
	bool has_ipv4 = !cfg->prefix[0] && ((const __be32 *)cfg->prefix)[2] == bpf_htonl(0xFFFF);

	probe->ttl = 255;
	probe->destination = probe->source;
	probe->source = has_ipv4 ? unmap_ipv4(cfg->prefix) : bpf_htonl(DUMMY_IPV4);
	probe->check = 0;
	probe->check = ~fold((__u32)bpf_csum_diff(NULL, 0, (void *)&probe->version, IPV4_LEN, 0));
	SWAP(probe->source_port, probe->destination_port);
	probe->udp_check = 0;
	probe->bfd_version = BFD_VERSION;
	probe->flags = (up ? BFD_UP : 0) | (probe->flags & BFD_POLL ? BFD_FINAL : 0);
	SWAP(probe->my_discriminator, probe->your_discriminator);
	probe->required_rx = bpf_htonl(REFLECTOR_MIN_RX_US);
	probe->required_echo = 0;
}

/* The reply goes back the way that the probe came, which is the way that it is about. */
INLINE long reflect(struct __sk_buff *skb, struct work *w, const struct config *cfg,
		    struct probe *probe, __u64 own_mac, bool up)
{
	__u16 before = fold(SUM(*probe, 0)), after;
	struct ethhdr ether;

	make_reply(probe, cfg, up);
	after = fold(SUM(*probe, 0));
	if (LOAD(skb, 0, ether) || STORE(skb, w->probe, *probe))
		return -1;
	if (w->probe > ETHER_LEN &&
	    (swap_tunnel_ends(skb, w, cfg) || renew_tunnel_ttl(skb) || mend_tunnel_port(skb, w) ||
	     bpf_l4_csum_replace(skb, w->probe - 2, before, after,
				 sizeof(after) | BPF_F_MARK_MANGLED_0)))
		return -1;
	__builtin_memcpy(ether.h_dest, ether.h_source, ETH_ALEN);
	__builtin_memcpy(ether.h_source, &own_mac, ETH_ALEN);
	return store_ether(skb, &ether) || bpf_clone_redirect(skb, skb->ifindex, 0);
}

/* For a packet on a core interface whose MPLS label, at w->probe, is none of our tables'. */
GLOBAL int take_probe(struct __sk_buff *skb, struct work *w, __u64 own_mac)
{
	const struct config *cfg = config_of(w);
	const struct relay_states *states = at(&relays, 0);
	struct probe *probe;

	if (!cfg || !states)
		return PASS;
	probe = (struct probe *)w->scratch.bytes;
	if (skb->len != w->probe + sizeof(*probe) || skb->pkt_type == PACKET_OTHERHOST ||
	    LOAD(skb, w->probe, *probe) || !is_probe(probe))
		return PASS;
	if (w->probe > ETHER_LEN && !source_allowed(w->bank, w->ip6.source))
		return drop(skb, w, refuse_source(w));
	if (!is_valid(probe))
		return drop(skb, w, DROP_BAD_HEADER);
	count(COUNT_PROBES);
	/* The agent gets replies, and polls: a neighbour that has started or changed its list. */
	if (!(probe->flags & BFD_DEMAND) || (probe->flags & BFD_POLL))
		punt(skb, ETHERTYPE_PROBE_PUNT, skb->ifindex, false);
	if ((probe->flags & BFD_DEMAND) &&
	    reflect(skb, w, cfg, probe, own_mac,
		    probe->your_discriminator == bpf_htonl(cfg->discriminator) &&
			    !states->list_changing))
		return drop(skb, w, DROP_COPY_FAILED);
	return DONE;
}

#endif
