/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * A usual row has RFC 8296's header with 256 bits, and masks every copy with its F-BM. Most packets
 * are of that kind, so XDP has these rows a second time, worked out as far as they can be.
 */
#ifndef BIER_MAPS_USUAL_H
#define BIER_MAPS_USUAL_H

#include "maps/tables.h"

/* All that makes a packet one member's copy. */
struct head {
	__u64 fbm[SLICE_WORDS];
	__u64 keep, add; /* for the header's first two words; 0 if this head is of no use */
	__u8 ether[ETHER_LEN];
	__u16 far_end_sum; /* with ROW_WRAPS: the tunnel's, for the IPv4 checksum */
	__be32 far_end;
	__u32 traffic;
};

#define NO_PORT 0xFF

/* `usual_rows`. The service pair's head has only its mask, as its copy takes the general way. */
struct usual_row {
	/* With ROW_HOSTS: the bits of the members on the shared port, and the router's own. */
	__u64 hosts[SLICE_WORDS], own[SLICE_WORDS];
	__u8 port_of_bit[SLICE_WORDS][64]; /* by bit_hash(); NO_PORT if there is more to it */
	struct head port[MAX_PORTS];
};

#endif
