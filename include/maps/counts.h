/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What each flow has carried: `sent` at its ingress, and `received` at an egress. The programs add
 * the entries, and the agent removes those that have gone quiet. It keeps what it has learnt from
 * comparing them in `flow_notes`. All three outlast the programs.
 */
#ifndef BIER_MAPS_COUNTS_H
#define BIER_MAPS_COUNTS_H

#include <linux/types.h>

#define COUNTED_FLOWS 16384
#define RECEIVERS_PER_NOTE 16

/*
 * In `sent`, `which` is the version of the entry in `flows`. That changes with the receivers, so it
 * is known exactly who was sent each packet. In `received` it is the BFIR-id.
 */
struct count_key {
	__u64 group[2], source[2];
	__u32 network;
	__u32 which;
};

/* `sent` and `received` are keyed by this, as the kernel's hash of the whole key is slow. */
static inline __u64 count_digest(const struct count_key *key)
{
	const __u64 odd = 0x9E3779B97F4A7C15ULL;
	__u64 group = key->group[0] * odd + key->group[1],
	      source = key->source[0] * odd + key->source[1];

	group = (group ^ group >> 32) * odd + ((__u64)key->network << 32 | key->which);
	return (group ^ group >> 32) * odd + source;
}

static inline int same_count_key(const struct count_key *a, const struct count_key *b)
{
	return !((a->group[0] ^ b->group[0]) | (a->group[1] ^ b->group[1]) |
		 (a->source[0] ^ b->source[0]) | (a->source[1] ^ b->source[1]) |
		 (a->network ^ b->network) | (a->which ^ b->which));
}

struct count {
	struct count_key key;
	__u64 packets;
	__u64 data; /* bytes after the IP header: fragmenting a packet does not change their sum */
	__u32 born; /* tells this entry from an earlier one with its key */
	__u32 ifindex;
	__be16 source_port, port;
	__u16 longest; /* IP packet */
	__u16 tos;
	__u32 entropy;
	__u32 pad;
};

struct loss_note {
	__u64 packets;
	__u64 last; /* CLOCK_MONOTONIC */
	__u16 peer; /* the other end's BFR-id; 0 in a slot that is not in use */
	__u16 relay;
	__u32 known;
};

/* In a note's key, `which` is the BFIR-id, or for a flow sent here this plus the note's number. */
#define SENT_HERE 0x10000

struct flow_note {
	__u64 packets, data; /* in the first note: those of the versions that have left `sent` */
	struct loss_note loss[RECEIVERS_PER_NOTE];
};

#endif
