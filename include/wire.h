/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Wire formats, for the data plane and user space alike. */
#ifndef BIER_WIRE_H
#define BIER_WIRE_H

#include <linux/types.h>

#define ETHERTYPE_BIER 0xAB37
#define ETHERTYPE_MPLS 0x8847
#define ETHERTYPE_MPLS_UPSTREAM 0x8848
#define MPLS_UDP_PORT 6635
#define MPLS_FIRST_LABEL 16
#define MPLS_ENTROPY_INDICATOR 7

#define ETHER_LEN 14
#define IPV4_LEN 20
#define IPV6_LEN 40
#define UDP_LEN 8

#define MAX_BIER_MTU 15000 /* TC cannot grow a packet much past this */

#define MAX_BSL 4096
#define MAX_WORDS (MAX_BSL / 64)
#define MAX_BYTES (MAX_BSL / 8)
#define MAX_SI 255
#define MAX_BFR_ID 65535
#define MAX_BIFT_ID 0xFFFFF

/* RFC 8296 section 2: three words, then the BitString. */
#define BIER_LEN 12
#define BIER_ID_SHIFT 12 /* word 0 */
#define BIER_TC_SHIFT 9
#define BIER_TC_MASK 0xE00
#define BIER_S 0x100
#define BIER_TTL_MASK 0xFF
#define BIER_NIBBLE_SHIFT 28 /* word 1 */
#define BIER_VERSION_SHIFT 24
#define BIER_BSL_SHIFT 20
#define BIER_ENTROPY_MASK 0xFFFFF
#define BIER_PROTO_SHIFT 16 /* word 2 */
#define BIER_PROTO_MASK 0x3F
#define BIER_MPLS_NIBBLE 5U

enum bier_proto {
	PROTO_MPLS = 1,
	PROTO_MPLS_UPSTREAM = 2,
	PROTO_ETHERNET = 3,
	PROTO_IPV4 = 4,
	PROTO_OAM = 5,
	PROTO_IPV6 = 6,
	PROTO_VXLAN = 7,
	PROTO_GENEVE = 9,
};

/* RFC 8926 section 3.4, with no options. A network's IP packets follow it; see docs/networks.md. */
struct geneve {
	__be16 flags; /* with the version and the options' length; all 0 */
	__be16 ethertype;
	__be32 vni; /* in the high 24 bits */
};

#define VNI_SHIFT 8
#define MAX_NETWORK 0xFFFFFF
#define MAX_NETWORK_NAME 63

/* Where VPP's numbering parts from IANA's. */
enum { VPP_PROTO_IPV6 = 5, VPP_PROTO_VXLAN = 6, VPP_PROTO_OAM = 8 };

enum {
	NEXT_HOP_BY_HOP = 0,
	NEXT_IPV4 = 4,
	NEXT_IPV6 = 41,
	NEXT_ROUTING = 43,
	NEXT_FRAGMENT = 44,
	NEXT_ICMPV6 = 58,
	NEXT_MPLS = 137,
	NEXT_ETHERNET = 143,
};

#define IPV6_CLASS_SHIFT 20

struct ip6_header {
	__be32 flow; /* version, traffic class, flow label */
	__be16 length;
	__u8 next;
	__u8 hop_limit;
	__u64 source[2];
	__u64 destination[2];
};

/* RFC 8754 section 2, without the segment list. */
struct srh {
	__u8 next;
	__u8 length;
	__u8 type;
	__u8 segments_left;
	__u8 last_entry;
	__u8 flags;
	__be16 tag;
};

#define SRH_LEN 8
#define SRH_TYPE 4
#define SRH_FLAG_B 0x01
#define SID_LEN 16

/*
 * What the routers on one access LAN tell each other, to agree on one forwarder. It is bier's own,
 * and is broadcast under IEEE 802's first local experimental ethertype.
 */
#define ETHERTYPE_HELLO 0x88B5
#define HELLO_MAGIC 0x01B1 /* cannot be taken for the start of an IP header */

struct hello {
	__be16 magic;
	__u8 forwarding; /* 0: on standby */
	__u8 asks;	 /* the sender has just started, and wants the others' hellos now */
	__be16 hold;	 /* seconds for which this counts */
	__be16 reach;	 /* how many BFERs the sender has a way to */
};

/*
 * In a reply: an answer costs no more than a forwarded packet. The release that left this 0 cannot
 * take unfinished packets either (bpf/tc/unfinished.h), so it tells the two apart.
 */
#define REFLECTOR_MIN_RX_US 1000

/*
 * A liveness probe or its reply: S-BFD (RFC 7880), in IPv4 under the explicit null label (RFC 7881
 * section 5.1). It follows an Ethernet header or an MPLS-in-UDP one, so it goes the way that data
 * does.
 */
struct probe {
	__be32 label;
	__u8 version, tos;
	__be16 length, id, fragment;
	__u8 ttl, protocol;
	__be16 check;
	__be32 source, destination;
	__be16 source_port, destination_port, udp_length, udp_check;
	__u8 bfd_version, flags, multiplier, bfd_length;
	__be32 my_discriminator, your_discriminator;
	__be32 desired_tx, required_rx, required_echo;
};

#define SBFD_PORT 7784
#define BFD_VERSION (1 << 5)
#define BFD_LEN 24
#define ANY_BIER_DISCRIMINATOR 0xB1E70001 /* a cluster's is a digest of its list instead */

/* In `flags`. Without BFD_UP, the state is AdminDown. */
enum { BFD_UP = 3 << 6, BFD_POLL = 0x20, BFD_FINAL = 0x10, BFD_DEMAND = 0x02 };

/* RFC 3168 section 5. */
enum ecn { NOT_ECT, ECT_1, ECT_0, ECN_CE, ECN_MASK = 3 };

/* The Proto that a BI6 Next Header stands for, or 0. */
static inline __u32 proto_of_next_header(__u32 next)
{
	switch (next) {
	case NEXT_IPV4:
		return PROTO_IPV4;
	case NEXT_IPV6:
		return PROTO_IPV6;
	case NEXT_ETHERNET:
		return PROTO_ETHERNET;
	case NEXT_MPLS:
		return PROTO_MPLS;
	default:
		return 0;
	}
}

/* Spreads 32 bits over 32 bits; with a seed per router, ECMP choices do not repeat down a path. */
static inline __u32 mix32(__u32 x)
{
	x = (x ^ (x >> 16)) * 0x85EBCA6BU;
	x = (x ^ (x >> 13)) * 0xC2B2AE35U;
	return x ^ (x >> 16);
}

static inline __u32 ecmp_table(__u32 entropy, __u32 seed, __u32 tables)
{
	return (__u32)(((__u64)mix32(entropy ^ seed) * tables) >> 32);
}

#endif
