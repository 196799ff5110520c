/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/*
 * What programs and the data plane exchange over the service pair, a router's private veth pair.
 * Installed copies of libbier send requests, so that layout is fixed. Host byte order.
 */
#ifndef BIER_SERVICE_H
#define BIER_SERVICE_H

#include "wire.h"

#define LOCAL_DEVICE "bier%u"
#define LOCAL_PEER "bier%u-peer"
#define SERVICE_A "bier%u-a"
#define SERVICE_B "bier%u-b"
#define RECIRC_IN "bier%u-x"
#define RECIRC_OUT "bier%u-y"
#define MAX_DOMAIN 255

/* IEEE 802's two local experimental ethertypes. */
#define ETHERTYPE_REQUEST 0x88B5
#define ETHERTYPE_PUNT 0x88B6
#define ETHERTYPE_LINK_PUNT 0x88B7    /* these never leave the service pair */
#define ETHERTYPE_OVERLAY_PUNT 0x88B8 /* another router's report or query */
#define ETHERTYPE_PROBE_PUNT 0x88B9

/* An overlay punt has the BFIR-id here, in its source MAC address, and ends in the tunnel's source.
 */
#define PUNTED_BFIR_ID 10

/* Frames that a router puts on an access link come from 02:b1:e7:domain:BFR-id. */
#define ROUTER_MAC_0 0x02
#define ROUTER_MAC_1 0xB1
#define ROUTER_MAC_2 0xE7

#define REQUEST_MAX_IDS 1024
#define REQUEST_BITSTRING 0x01 /* do not choose U-BIER */
#define REQUEST_ANONYMOUS 0x02 /* BFIR-id 0, as an echo reply has */
#define REQUEST_DIRECT 0x04    /* use no relays */
#define REQUEST_TRIAL 0x08     /* put the hosts that are on trial in the tree too */
#define REQUEST_OWN 0x10       /* count it as bier's own message */

/* Sent out of end B: this, then `count` ascending BFR-ids, then the payload. */
struct bier_request {
	__u8 subdomain;
	__u8 proto;
	__u8 ttl; /* 0: the sub-domain's */
	__u8 flags;
	__u32 entropy;
	__u16 count;
	__u16 reserved;
};

/* Arrives on end A: this, then an OAM message that was for this router or ran out of TTL here. */
struct bier_punt {
	__u32 ifindex;
	__u32 entropy;
	__u16 bfir_id;
	__u16 bsl;
	__u8 subdomain;
	__u8 si;
	__u8 ttl;
	__u8 ubier;
	__u8 bits[MAX_BYTES];
};

/*
 * Arrives on end A, in place of the destination MAC address: an IGMP or MLD message or a hello that
 * was seen on the local device or an access link.
 */
struct link_punt {
	__u8 multicast; /* 0xFF */
	__u8 outgoing;	/* this machine sent it */
	__u32 ifindex;
} __attribute__((packed));

#endif
