/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What a host of a cluster needs to share a packet's receivers out among relays. A host's rank is
 * its place when the other hosts are sorted by zone, our own first, and then by BFR-id.
 */
#ifndef BIER_MAPS_RELAYS_H
#define BIER_MAPS_RELAYS_H

#include "wire.h"

#define MAX_RANKS 16384

/* `hosts`, by rank. */
struct host {
	__u32 member; /* its entry in `ibmt` */
	__u16 id;
	__u16 zone; /* 0: our own */
};

/* `host_ranks`, by BFR-id: the rank plus 1, or 0 if there is no such other host. A BFR-id that we
 * share with others gives a rank too, whose member is our own. */
struct host_ranks {
	__u16 rank[MAX_BFR_ID + 1];
};

#define IN_TREE 1  /* it answers probes, has the same list as we do, and loses nothing */
#define ON_TRIAL 2 /* in the tree only for the marks that test whether it may come back */

struct relay_state {
	__u8 in_tree; /* the agent's: one of those, or 0 */
	__u8 used;    /* the programs': it has relayed since the agent last cleared this */
};

/* `relays` is not banked. The agent maps it into its memory, so that a failure needs no update. */
struct relay_states {
	__u64 until; /* CLOCK_MONOTONIC: after this nobody watches the relays, so none is used */
	__u32 any_used;
	__u32 list_changing; /* probes are answered as if our list were another */
	struct relay_state host[MAX_BFR_ID + 1]; /* by BFR-id */
};

/* `receivers`, by CPU: the receivers of the packet in hand. */
struct receiver_list {
	__u64 wanted[2 * MAX_RANKS /
		     64]; /* bits by rank: of the hosts in the tree, then of the others */
	struct host host[MAX_RANKS]; /* in that order */
};

/*
 * Whether a block of receivers fits one BitString of this length, or else one U-BIER list. `spread`
 * has the bits in which their positions differ.
 */
static inline int block_fits(__u32 count, __u32 spread, __u32 bsl)
{
	return spread < bsl || count <= bsl / 16;
}

/* An even share of what is left; the last block takes all of it. */
static inline __u32 take_share(__u32 left, __u32 *blocks)
{
	__u32 count = *blocks ? *blocks : 1;

	*blocks = count - 1;
	return (left + count - 1) / count;
}

/* Every host numbers its tables so, unless a file of nodes says otherwise. */
static inline __u32 default_bift_id(__u32 bsl_code, __u32 ubier, __u32 subdomain)
{
	return (bsl_code + (ubier ? 8 : 0)) << 16 | subdomain << 8;
}

#endif
