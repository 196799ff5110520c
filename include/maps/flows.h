/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* What an ingress router sends where (`flows`), and who listens (`listeners`, `joins`). */
#ifndef BIER_MAPS_FLOWS_H
#define BIER_MAPS_FLOWS_H

#include "wire.h"

typedef __u8 flow_octet;

/* IPv4 addresses are mapped (::ffff:0:0/96). Flows that are not IP have a made-up group. */
struct flow_key {
	__u32 version; /* the epoch, for part 0 */
	__u32 part;
	__u64 group[2];
	__u64 source[2];
	__u32 network;
	__u32 cohort; /* if not 0, this stands in place of a source; see struct flow_entry */
};

/*
 * A range of groups is keyed by its first group, with its length in place of the first byte. That
 * byte is otherwise 0 for IPv4 and 0xFF for IPv6.
 */
static inline void mark_range(__u64 group[2], __u32 length)
{
	*(__u8 *)group = (__u8)length;
}

/* Stands in the made-up group of the flow that takes link-local groups to every router. */
#define LINK_LOCAL_FLOW PROTO_IPV4

/*
 * Each edge of a named network has a join of this group, 224.0.0.1. So the routers know who has the
 * network, and its link-local groups take that group's flow.
 */
#define WHOLE_NETWORK 0xE0000001

/*
 * One BIER packet of a flow. Replacing part 0 switches all parts at once.
 *
 * In a group with many sources, those with the same receivers share the entries of a cohort, so
 * that a join of the whole group changes only these. A source's own entry then has no parts.
 */
struct flow_entry {
	__u32 epoch;
	__u32 version;
	__u32 parts;
	__u16 proto;
	__u16 one_head;	   /* every copy goes to another host, with a head of the usual length */
	__u64 group;	   /* impose_key(); without parts, the cohort */
	__u64 function[2]; /* BI6's FUNC and ARG, in place */
	flow_octet bits[MAX_BYTES];
};

/* Kept in the kernel for user space alone, so that they live and die with the router. */
enum join_kind { JOIN_REMOTE, JOIN_LOCAL, JOIN_STANDBY };

struct join {
	__u8 group[16];
	__u8 source[16];
	__u32 kind;
	__u32 who; /* a BFR-id, or an ifindex */
	__u32 network;
};

/* Flags in the value. */
#define JOINED_BY_ROUTER 1  /* see struct listening */
#define JOIN_UNREPORTED 2   /* it was made from the kernel's table, as no report came */
#define JOINED_BY_IGMP_V1 4 /* such a host has reported it at some time */

#endif
