/* Packet sockets. */
#ifndef NETLINK_PACKET_H
#define NETLINK_PACKET_H

/*
 * Non-blocking, for one ethertype on one interface;
 * with zeros, for sending only. Logs its errors.
 */
int listen_on(unsigned int ifindex, unsigned int ethertype);

#endif
