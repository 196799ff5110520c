/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The edges, where plain multicast enters and leaves: the local device, and the access links. */
#ifndef BIER_MAPS_EDGES_H
#define BIER_MAPS_EDGES_H

#include "wire.h"

#define MAX_EDGES 1024 /* edge 0 is the local device */
#define EDGE_WORDS (MAX_EDGES / 64)
#define MAX_ACCESS_BOUNDARIES 63

/* In `edges`, by bank and number. The agent adds and removes access links in the live bank. */
struct edge {
	__u32 ifindex; /* 0: vacant */
	__u32 mtu;
	__u8 mac[6];
	__u8 pad[2];
	__be32 ipv4; /* sources for "too big" messages */
	__u8 ipv6[16];

	__u32 network; /* 0: the default one */
	__u8 boundary; /* n: it has the nth of those in the router's `access`; 0: none of its own */
	__u8 switched; /* it is a bridge's port, where this machine has no sockets */
	__u8 standby;  /* another router forwards for it */

	/* For user space. */
	__u8 matched; /* by a pattern, so the file does not name it */
	char name[16];
	char network_name[MAX_NETWORK_NAME + 1];
};

/* The first part of that, as the releases had it in `config`. */
struct early_edge {
	__u32 ifindex;
	__u8 rest[32];
};

#define EARLY_ACCESS_LINKS 63

/* Bits for 64 edges. */
struct listening {
	__u64 link;   /* someone on the link has joined */
	__u64 router; /* a program on this machine has joined on that interface */
};

/* Some of the access links. */
struct audience {
	struct listening word[EDGE_WORDS];
	__u64 words; /* the later ones do not count */
};

#endif
