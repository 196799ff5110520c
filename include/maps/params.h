/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * The programs' load-time parameters. The verifier sees them as constants, so it removes the code
 * of features that are not in use, and unrolls loops to the BitString's length.
 */
#ifndef BIER_MAPS_PARAMS_H
#define BIER_MAPS_PARAMS_H

#include "maps/portsets.h"

#define LAYOUT_VERSION 2
#define OLDEST_LAYOUT 1 /* that is still read, and upgraded in place */

enum feature {
	FEATURE_BI6 = 1 << 0,
	FEATURE_UBIER = 1 << 1,
	FEATURE_COPY_MASK = 1 << 2, /* some member's copy mask is not its F-BM */
	FEATURE_TRANSLATE = 1 << 3,
	FEATURE_WALK = 1 << 4,
	FEATURE_TUNNEL = 1 << 5,
	FEATURE_EDGE = 1 << 6,
	FEATURE_LOCAL_FINISHED = 1 << 7, /* the local device has its offloads off */
	FEATURE_TCX = 1 << 8,		 /* attached by tcx (Linux 6.6), and not as a TC filter */
	FEATURE_ACCESS = 1 << 9,	 /* there are access interfaces */
	FEATURE_BOUNDARY = 1 << 10,
	FEATURE_RAW_IP = 1 << 11,  /* some core interface has no Ethernet header */
	FEATURE_RELAYS = 1 << 12,  /* a cluster's host: its copies follow relay trees */
	FEATURE_NIC = 1 << 13,	   /* the local device is the NIC */
	FEATURE_NATIVE = 1 << 14,  /* and the plain packet leaves on it too */
	FEATURE_RAW_NIC = 1 << 15, /* and it has no Ethernet header */
};

/* With any of these, the egress program is loaded. */
#define EGRESS_FEATURES (FEATURE_ACCESS | FEATURE_NIC | FEATURE_TUNNEL | FEATURE_BI6)

#define MAX_SPREAD_CPUS 64

struct cpu_list {
	__u32 count;
	__u16 cpu[MAX_SPREAD_CPUS];
	__u32 pad;
};

#define PARAMS_SECTION ".rodata.shape"

/* Fixed when the programs are loaded: the verifier removes the code that it rules out. */
struct load_params {
	__u32 version;
	__u32 build;
	__u32 domain;
	__u32 features;
	__u32 words;	      /* of the longest BitString */
	__u32 uniform_offset; /* if not 0, every BitString is `words` long and starts here */

	__u32 ids; /* a power of two above every BFR-id in `bift` */
	__u32 index_bits;
	__u32 first_label, labels; /* no MPLS label outside these concerns the router */
	/* Entries in one bank. */
	__u32 rmt, ibmt, bift, paths, notes;
	/* Entries in all. */
	__u32 flows, joins, traffic;
	__u32 local, service_a, service_b, recirc_in, recirc_out; /* ifindexes */
	__u32 ports, block_ports, port_multiplier;
	__u32 xdp;	  /* the XDP programs are loaded */
	__u64 local_port; /* the service pair's bit in a port set, or 0 */
	__u32 port_ifindex[MAX_PORTS];
	__u8 port_of[1 << PORT_HASH_BITS];

	/* From layout 2. */
	__u32 boundary;	       /* rules in one bank */
	__u32 longest_payload; /* that can be fragmented */
	__u64 namespace; /* its cookie: a device takes its programs along to another namespace */
	__u32 hosts,
		host_ids;   /* powers of two: above every rank, at least 64; above every BFR-id */
	__u64 shared_ports; /* bits, as in a port set */
	struct cpu_list spread; /* the CPUs that BIER frames are spread over, if any */
	__u32 usual; /* some row may be usual, so `usual_rows` and `heads` are filled in */
	__u32 pad;
};

#endif
