/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * `bier_index` finds a BIFT-id, locator, tunnel source or interface. It is a hash table that user
 * space lays out in an array, as an array lookup costs a tenth of a hash map's.
 */
#ifndef BIER_MAPS_INDEX_H
#define BIER_MAPS_INDEX_H

#include <linux/types.h>

#define INDEX_PROBES 8

enum index_kind {
	INDEX_EMPTY,
	INDEX_PORT,
	INDEX_ETHERNET,
	INDEX_MPLS,
	INDEX_IMPOSE,
	INDEX_FAR_LABEL,       /* another router's, that may be none of ours */
	INDEX_LOCATOR = 0x100, /* plus the prefix length */
	INDEX_SOURCE = 0x200,
};

enum port_role { ROLE_OUTSIDE, ROLE_CORE, ROLE_CORE_VPP, ROLE_EDGE, ROLE_CORE_RAW_IP };

struct index_entry {
	__u64 key[2];
	__u16 kind;
	__u16 count; /* ECMP tables, or a port's edge */
	__u32 value; /* first row in `rmt`, or a port's role */
	__u64 mac;   /* a port's, in the first six bytes */
};

static inline __u32 index_hash(__u32 kind, __u64 high, __u64 low, __u32 bits)
{
	__u64 h = high * 0xD6E8FEB86659FD93ULL + low;

	return (__u32)((((h ^ (h >> 32)) + kind) * 0x9E3779B97F4A7C15ULL) >> 1 >> (63 - bits));
}

#define UBIER_SET 256
/* Added to the set of a cluster's flow that has the long BSL. No row serves that; a tree does. */
#define LONG_FORM 512

/* Names the group that an ingress starts a packet in. `path` is 0, or a flow's set path. */
static inline __u64 impose_key(__u32 subdomain, __u32 set, __u32 path)
{
	return (__u64)path << 32 | subdomain << 16 | set;
}

_Static_assert(sizeof(struct index_entry) == 32, "two to a cache line");

#endif
