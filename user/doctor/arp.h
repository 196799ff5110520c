/*
 * Linux answers ARP for any of its addresses on any interface. Where two are on one LAN, tunnels
 * may then arrive by the one that bier is not attached to, and no counter sees them.
 */
#ifndef DOCTOR_ARP_H
#define DOCTOR_ARP_H

#include "router/router.h"

void examine_arp(const struct router *router, struct problems *problems);

#endif
