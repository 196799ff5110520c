#include "agent/context.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <stdlib.h>
#include <string.h>

#include "lib/request.h"
#include "topology/host_ids.h"

#define SMALL_CLUSTER 64
#define LARGE_CLUSTER 1024

static void impose(const struct context *context, struct bier_request request, const uint16_t *ids,
		   size_t count, const void *payload, size_t size)
{
	const struct iovec pieces[2] = { { (void *)payload, size }, { 0 } };

	request.flags |= REQUEST_OWN;
	if (context->router->live && count)
		request_impose(context->packet_fd, context->router->live->params.service_b, request,
			       ids, count, pieces);
}

void send_bier(const struct context *context, struct bier_request request, const uint16_t *ids,
	       size_t count, const void *payload, size_t size)
{
	/* Relays would have to be probed fast for it, and it is little. */
	request.flags |= REQUEST_DIRECT;
	impose(context, request, ids, count, payload, size);
}

void send_tally(const struct context *context, struct tally_header header,
		struct tally_writer *writer, const uint16_t *ids, size_t count)
{
	const struct overlay *overlay = &context->topology->overlay;

	header.bfr_id = own_id(context);
	if (header.bfr_id)
		send_bier(context,
			  (struct bier_request){ .subdomain = overlay->subdomain->id,
						 .proto = PROTO_IPV4,
						 .entropy = header.bfr_id },
			  ids, count, writer->packet,
			  tally_finish(writer->packet, writer->size, &header, overlay->reports, 0));
	writer->size = 0;
}

void send_marked(const struct context *context, uint32_t trial, uint32_t entropy, unsigned int tos,
		 size_t size, const uint16_t *ids, size_t count)
{
	const struct overlay *overlay = &context->topology->overlay;
	struct tally_header header = { .kind = MARK, .bfr_id = own_id(context), .trial = trial };
	size_t padding = MAX(size, tally_overhead()) - tally_overhead();
	uint8_t *packet = xcalloc(tally_overhead() + padding, 1);

	if (header.bfr_id)
		impose(context,
		       (struct bier_request){ .subdomain = overlay->subdomain->id,
					      .proto = PROTO_IPV4,
					      .flags = REQUEST_TRIAL,
					      .entropy = entropy },
		       ids, count, packet,
		       tally_finish(packet, padding, &header, overlay->reports, tos));
	free(packet);
}

void send_frame(const struct context *context, const struct interface *interface,
		const struct mac *from, const struct mac *to, unsigned int ethertype,
		struct iovec payload)
{
	struct ethhdr ether = { .h_proto = htons(ethertype) };
	struct sockaddr_ll link = { .sll_family = AF_PACKET,
				    .sll_protocol = ether.h_proto,
				    .sll_ifindex = (int)interface->index };
	struct iovec parts[2] = { { &ether, interface->ethernet ? sizeof(ether) : 0 }, payload };

	memcpy(ether.h_dest, to, sizeof(*to));
	memcpy(ether.h_source, from, sizeof(*from));
	sendmsg(context->packet_fd,
		&(struct msghdr){ .msg_name = &link,
				  .msg_namelen = sizeof(link),
				  .msg_iov = parts,
				  .msg_iovlen = 2 },
		MSG_DONTWAIT);
}

void send_on_link(const struct context *context, unsigned int ifindex, const struct mac *to,
		  unsigned int ethertype, const void *payload, size_t size)
{
	const struct interface *interface = router_interface(context->router, ifindex);
	struct mac from = router_mac(context);

	if (interface && context->router->live)
		send_frame(context, interface, &from, to, ethertype,
			   (struct iovec){ (void *)payload, size });
}

unsigned int own_id(const struct context *context)
{
	const struct subdomain *sd = context->topology->overlay.subdomain;

	return sd ? own_bfr_id(context->topology, context->node, sd) : 0;
}

uint32_t other_router(const struct context *context, unsigned int id)
{
	const struct topology *topology = context->topology;
	const struct subdomain *sd = topology->overlay.subdomain;
	uint32_t node = sd && id && id <= sd->max_bfr_id ? sd->node_of[id] : NONE;

	return node == NONE || node == context->node || topology->nodes.at[node].interop ? NONE :
											   node;
}

struct mac router_mac(const struct context *context)
{
	const struct router *router = context->router;
	struct mac mac = { { ROUTER_MAC_0, ROUTER_MAC_1, ROUTER_MAC_2, router->domain } };

	put16(mac.byte + 4, router->live ? router->live->config.bfr_id : 0);
	return mac;
}

int router_in_mac(const struct context *context, const uint8_t *mac)
{
	struct mac own = router_mac(context);

	return memcmp(mac, &own, 4) ? -1 : get16(mac + 4);
}

uint64_t query_interval(const struct context *context)
{
	return context->topology->overlay.query_interval * SECOND;
}

uint64_t stretched(const struct context *context, uint64_t interval)
{
	const struct topology *topology = context->topology;
	size_t hosts = topology->cluster ? topology->nodes.count : 0;

	return interval * MIN(MAX(hosts, SMALL_CLUSTER), LARGE_CLUSTER) / SMALL_CLUSTER;
}

uint64_t join_lifetime(const struct context *context)
{
	return query_interval(context) * 5 / 2 + SECOND;
}
