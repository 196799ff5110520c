/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* Counter names. The map outlives upgrades, so each list only ever grows at its end. */
#ifndef BIER_COUNTERS_H
#define BIER_COUNTERS_H

#include <linux/types.h>

#define DROP_REASONS(X) \
	X(UNKNOWN_BIFT_ID, "unknown_bift_id", \
	  "no table has this BIFT-id; give both routers the same file") \
	X(BAD_HEADER, "bad_header", "wrong version, nibble, BSL code or S bit") \
	X(TRUNCATED, "truncated", "the frame ends inside a header or its payload") \
	X(TTL_EXPIRED, "ttl_expired", "the BIER TTL or hop limit ran out") \
	X(NO_ROUTE, "no_route", "a BFR-id is unused or unreachable; the others were served") \
	X(MTU_EXCEEDED, "mtu_exceeded", \
	  "a copy does not fit its link, and may not be fragmented; set \"mtu\" in the file") \
	X(COPY_FAILED, "copy_failed", \
	  "an interface refused a copy: it is down or its queue is full") \
	X(OUTSIDE_DOMAIN, "outside_domain", \
	  "a BIER packet came in on an interface outside the domain") \
	X(BAD_SOURCE, "bad_source", \
	  "a BI6 or tunnel packet came from an address that is no BFR-prefix") \
	X(BAD_SRH, "bad_srh", \
	  "the Segment Routing Header is malformed or does not fit the locator") \
	X(BAD_TUNNEL, "bad_tunnel", "a tunnel packet has a wrong checksum or length") \
	X(EMPTY_BITSTRING, "empty_bitstring", \
	  "the BitString names nobody that this router serves") \
	X(OTHER_HOST, "other_host", \
	  "the frame is for another MAC address: LAN flooding, or a wrong MAC in the file") \
	X(UNKNOWN_PROTO, "unknown_proto", \
	  "the payload is not IP, and no flow in the file brings its kind here") \
	X(BAD_PAYLOAD, "bad_payload", \
	  "the payload is not a whole multicast packet of the stated kind") \
	X(NO_FLOW, "no_flow", "a local program sent to a group that has no flow or listener") \
	X(BSL_MISMATCH, "bsl_mismatch", \
	  "the next BFR does not take this BitStringLength; see \"mismatch\"") \
	X(NO_NEXT_HOP, "no_next_hop", \
	  "the next hop's interface is missing or its MAC address unresolved") \
	X(IP_TTL_EXPIRED, "ip_ttl_expired", \
	  "the IP TTL is too low to cross an access interface; raise it at the sender") \
	X(TOO_BIG, "too_big", \
	  "larger than the BIER-MTU and not to be fragmented; the source was told") \
	X(BAD_REQUEST, "bad_request", \
	  "a program's send request is malformed or names an unusable sub-domain") \
	X(COALESCED, "coalesced", \
	  "the interface merged BIER packets; turn off its rx-udp-gro-forwarding or GRO") \
	X(TX_DROPPED, "tx_dropped", \
	  "a driver or queue dropped frames: no carrier, a full ring, or a qdisc") \
	X(JOIN_REFUSED, "join_refused", \
	  "a join is past \"max_joins\", outside the \"boundary\", or in an invalid or forged " \
	  "report") \
	X(BOUNDARY, "boundary", \
	  "the file's \"boundary\" does not allow this group or source here") \
	X(CONGESTION, "congestion", \
	  "a router marked congestion on a packet whose payload does not use ECN") \
	X(SOURCE_SCOPE, "source_scope", \
	  "the source is 0.0.0.0, or link-local and for another link; give the sender a global " \
	  "address") \
	X(CPU_QUEUE_FULL, "cpu_queue_full", \
	  "a CPU of --cpus was sent packets faster than it could forward them") \
	X(FORGED, "forged", "a program or container here sent a tunnel packet, which only bier may")

#define EVENT_COUNTERS(X) \
	X(IMPOSED, "imposed", "BIER packets made at this ingress") \
	X(DELIVERED, "delivered", "payloads delivered to the local device") \
	X(DELIVERED_ACCESS, "delivered_access", "copies delivered to access interfaces") \
	X(FRAGMENTED, "fragmented", "IP packets that were fragmented to fit a link") \
	X(OAM, "oam", "OAM messages handed to the agent") \
	X(ACCESS_IGNORED, "access_ignored", \
	  "multicast on an access interface that is not ours to carry") \
	X(XDP_RECIRCULATED, "xdp_relayed", "packets that XDP copied in several passes") \
	X(XDP_TO_TC, "xdp_to_tc", "valid packets that XDP left to TC") \
	X(OAM_TOO_BIG, "oam_too_big", \
	  "echo requests that did not fit a link, as when the path MTU is sought") \
	X(SPREAD, "spread", "packets that XDP sent on to a CPU of --cpus") \
	X(REPLAYED, "replayed", "counted only by an earlier release") \
	X(SHORTCUT, "shortcut", "counted only by an earlier release") \
	X(CAME_TWICE, "came_twice", \
	  "second copies that were left out, as the link had carried the packet too") \
	X(UNCOUNTED, "uncounted", \
	  "packets of a flow that the full table of counts had no room for; they use no relays") \
	X(REPORTS_IMPOSED, "reports_imposed", \
	  "of those imposed, the agent's joins and flow counts") \
	X(OAM_IMPOSED, "oam_imposed", "of those imposed, echo requests and replies") \
	X(REPORTS, "reports", "joins and flow counts handed to the agent") \
	X(PROBES, "probes", "neighbours' probes, and their replies to ours")

#define MAX_DROP_REASONS 32
#define MAX_COUNTERS 64

#define DROP_ENUM(id, name, help) DROP_##id,
#define COUNT_ENUM(id, name, help) COUNT_##id,
enum counter_id {
	DROP_NONE,
	DROP_REASONS(DROP_ENUM) DROP_END,
	COUNT_BEFORE = MAX_DROP_REASONS - 1,
	EVENT_COUNTERS(COUNT_ENUM) COUNT_END,
	COUNT_SPREAD_ARRIVED = MAX_COUNTERS - 3,
	COUNT_BETWEEN_PASSES = MAX_COUNTERS - 2, /* plus the bank: packets between two passes */
};

/* Per CPU. A drop also leaves a sample of itself, which `bier monitor` picks up. */
struct counter {
	__u64 packets;
	__u64 time; /* CLOCK_MONOTONIC, coarse */
	__u32 ifindex;
	__u32 bift_id;
	__u32 length;
	__u32 has_addresses; /* they are in `drop_addresses` */
};

/* Per CPU and reason: whose packet the sample was. A tunnel's sample has no group. */
struct addresses_seen {
	__u64 group[2], source[2];
};

/* Per CPU, for one group (received) or one neighbour (sent). */
struct traffic {
	__u64 xdp_packets;
	__u64 tc_packets;
	__u64 bytes;
	__u64 xdp_copies; /* a group's: asked of the kernel, which skips dead ports in silence */
};

_Static_assert(DROP_END <= MAX_DROP_REASONS && COUNT_END <= COUNT_SPREAD_ARRIVED,
	       "counters fit the map");

#endif
