/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The router's settings: `control`, which names the live bank, and each bank's `config`. */
#ifndef BIER_MAPS_CONFIG_H
#define BIER_MAPS_CONFIG_H

#include "maps/edges.h"

#define MAX_PREFIX_LENGTHS 8

/* Changing `bank` is the atomic switch. */
struct control {
	__u8 bank;
	__u8 xdp;	   /* 0 while programs are being replaced: TC forwards meanwhile */
	__u8 spare_idle;   /* no packet can still be using the other bank */
	__u8 overlapping;  /* an older program of ours may still be attached behind this one */
	__u32 xdp_program; /* its id, for user space */

	/* From layout 2. */
	__u32 egress_program;
	__u32 xdp_cpus; /* if not 0, some driver refuses XDP frames from this CPU and higher ones */
	__u32 unused;
	__u32 has_sources; /* some entry of `flows` or `listeners` has named a source */
};

enum direction { INTO_DOMAIN, OUT_OF_DOMAIN };

/* A packet must be allowed twice: by the router's rules, and by its interface's. */
enum boundary_level { LEVEL_ROUTER, LEVEL_INTERFACE };

/* Allows a range of groups from a range of sources. */
struct boundary_rule {
	__u64 group[2], group_mask[2];
	__u64 source[2], source_mask[2];
	__u64 edges[2]; /* by level: where it applies, as bits by the edges' `boundary` */
};

/* One direction's rules. */
struct boundary_rules {
	__u32 first, count;
	__u64 restricted[2]; /* likewise: where only what a rule allows may pass */
};

#define DSCP_VALUES 64

struct config {
	__u32 generation;
	__u32 ecmp_seed;
	__u32 flow_epoch;
	__u32 mtu; /* the BIER-MTU */
	__u32 notes_length;
	__u16 bfr_id;
	__u8 tunnel_next_header;
	__u8 filter_listeners;
	__u64 early_access; /* of `early_edges`, those that the router forwards for */
	__u64 prefix[2];
	__u64 sid[2];
	struct prefix_lengths {
		__u32 count;
		__u8 length[MAX_PREFIX_LENGTHS];
		__u32 pad;
		__u64 mask[MAX_PREFIX_LENGTHS][2];
	} locators, sources;
	struct early_edge edge[1];			   /* the local device */
	struct early_edge early_edges[EARLY_ACCESS_LINKS]; /* only a release has filled these in */

	/* From layout 2. */
	struct boundary_rules boundary[2]; /* by direction */
	__u8 traffic_class[DSCP_VALUES];   /* for MPLS, by the payload's DSCP */
	__u8 strict_df;
	__u8 bridged_access; /* access links are part of the link that the local device is on */
	__u8 payloads;	     /* bits by Proto: beside IP, only these are delivered */
	__u8 cluster;
	__u32 longest_request; /* the BIER-MTU before room was left for repairs, as libbier always
				  had */
	__u64 unused;
	__u64 overlay_groups[4][2];   /* the routers' own, for joins; zeros without that overlay */
	struct prefix_lengths ranges; /* of the flows' groups, the longest first */
	__u32 discriminator;	      /* a probe that asks for another is answered "AdminDown" */
	__u16 fanout;
	__u16 short_bsl, long_bsl; /* of a relay tree's copies */
	__u16 has_zones;
	__u32 own_member;	  /* in a cluster, the router's own entry in `ibmt` */
	__be32 broadcast;	  /* in a cluster, the address that UDP broadcast is delivered to */
	__u32 longest_unfinished; /* that every copy has room for; 0 if some host cannot take one */
	__u32 edge_count;	  /* in `edges`, with any vacant ones among them */
	struct audience default_network; /* its access links that this router forwards for */
};

/*
 * A router whose agent has died keeps forwarding. On an access LAN it must stop when another router
 * takes over, so the TC program then listens to the other's hellos itself. Times are
 * CLOCK_MONOTONIC.
 */
struct lan_state {
	__u64 agent_until; /* the agent keeps moving this ahead */
	struct {
		__u64 until, ifindex;
	} yielded[MAX_EDGES];
};

enum peer_state { PEER_UP, PEER_UNHEARD, PEER_DOWN, PEER_OTHER_LIST };

enum probing { PROBING_UNSAID, PROBED, NOT_PROBED };

/* `silent_peers`, for user space alone: each neighbour's health. */
struct peer_note {
	__u64 since; /* seconds since 1970 */
	__u32 state, ifindex;
	char neighbor[256];

	/* An earlier release lacks these, and has no note for a neighbour that is PEER_UP. */
	char link[16]; /* our interface's name; empty for a tunnel */
	__u32 probing;
	__u32 takes_unfinished; /* see REFLECTOR_MIN_RX_US */
	__u32 doubted, pad;
};

enum hook_role { HOOK_CORE = 'c', HOOK_EDGE = 'e', HOOK_SERVICE = 'p', HOOK_GUARD = 'o' };

enum hook_flag {
	MADE_QDISC = 1 << 0,
	SET_GRO = 1 << 1,
	SET_ALLMULTI = 1 << 2,
	COUNTS_DROPS = 1 << 3,
	NEEDS_GRO = 1 << 4,    /* its veth peer may be sending XDP frames */
	COUNTS_QUEUE = 1 << 5, /* beside COUNTS_DROPS: the root qdisc's drops too */
};

/* By ifindex, for user space alone: what an interface is to us, and what `detach` has to undo. */
struct hook_state {
	__u32 role, flags;
	__u64 drops_before; /* the device's count when counting began */
};

#define NOTES_PAGE 4096
#define KEPT_SLOTS 8

#endif
