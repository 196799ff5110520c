/* What every part of the agent may read, and the ways in which they send. Only agent.c writes
 * it. */
#ifndef AGENT_CONTEXT_H
#define AGENT_CONTEXT_H

#include <sys/uio.h>

#include "agent/events.h"
#include "proto/tally.h"
#include "router/router.h"
#include "service.h"

struct context {
	struct event_base *events;
	struct router
		*router; /* its `live` is NULL while the router's devices are being made again */
	const struct topology *topology;
	uint32_t node;
	int packet_fd;
};

/* Adds a BIER header for these BFR-ids, which ascend, and sends the payload. */
void send_bier(const struct context *context, struct bier_request request, const uint16_t *ids,
	       size_t count, const void *payload, size_t size);
/* Sends the writer's records, and empties it. */
void send_tally(const struct context *context, struct tally_header header,
		struct tally_writer *writer, const uint16_t *ids, size_t count);
/* Sends a trial's mark through the relays, as an IP packet of `size` bytes. */
void send_marked(const struct context *context, uint32_t trial, uint32_t entropy, unsigned int tos,
		 size_t size, const uint16_t *ids, size_t count);
/* Without an Ethernet header, if the interface has none. */
void send_frame(const struct context *context, const struct interface *interface,
		const struct mac *from, const struct mac *to, unsigned int ethertype,
		struct iovec payload);
/* Sends a frame on the local device or an access link, from router_mac(). */
void send_on_link(const struct context *context, unsigned int ifindex, const struct mac *to,
		  unsigned int ethertype, const void *payload, size_t size);

/* These two are of the overlay's sub-domain. Our BFR-id as we give it to others, or 0. */
unsigned int own_id(const struct context *context);
/* The node with a BFR-id, or NONE unless it is another router that runs bier. */
uint32_t other_router(const struct context *context, unsigned int id);
struct mac router_mac(const struct context *context);
/* The BFR-id in a router_mac() of this domain; -1 for another address. */
int router_in_mac(const struct context *context, const uint8_t *mac);
uint64_t query_interval(const struct context *context);
/* For what each host sends to all others: longer in a large cluster, so that the rate stays as it
 * was. */
uint64_t stretched(const struct context *context, uint64_t interval);
/* How long a join lasts without being heard again. */
uint64_t join_lifetime(const struct context *context);

#endif
