/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * TC: a named network's packets have a Geneve header after the BitString. It counts as part of the
 * head, so that everything else sees an IP payload and w->network.
 */
#ifndef BPF_TC_NETWORK_H
#define BPF_TC_NETWORK_H

#include "tc/buffer.h"

INLINE __u32 network_length(const struct work *w)
{
	return w->network ? sizeof(struct geneve) : 0;
}

INLINE struct geneve network_header(const struct work *w)
{
	return (struct geneve){ 0, bpf_htons(w->proto == PROTO_IPV4 ? ETH_P_IP : ETH_P_IPV6),
				bpf_htonl(w->network << VNI_SHIFT) };
}

/* Any other Geneve stays a payload of an unknown kind, which is forwarded and not delivered. */
GLOBAL int read_network(struct __sk_buff *skb, struct work *w)
{
	struct geneve header;

	if (!w || w->body < sizeof(header) || LOAD(skb, w->head, header) || header.flags ||
	    !ip_proto_of(header.ethertype) || (header.vni & bpf_htonl(0xFF)) || !header.vni)
		return 0;
	w->network = bpf_ntohl(header.vni) >> VNI_SHIFT;
	w->proto = ip_proto_of(header.ethertype);
	w->head += sizeof(header);
	w->body -= sizeof(header);
	return 0;
}

/* At the end of the head. */
GLOBAL int write_network(struct __sk_buff *skb, const struct work *w)
{
	struct geneve header;

	if (!w)
		return -1;
	header = network_header(w);
	return STORE(skb, w->head - sizeof(header), header) ? -1 : 0;
}

#endif
