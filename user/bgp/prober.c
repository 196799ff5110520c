#include "bgp/prober.h"

#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "agent/greeter.h"
#include "router/health.h"

#define PROBE_INTERVAL SECOND
#define PROBE_LIFETIME (3500 * MILLISECOND)
#define MAX_ADJACENT 256 /* on one interface */

struct port {
	struct bgp_probes *probes;
	struct frame_socket socket;
	bool wanted;
	struct greeter bfrs; /* BFR-prefix to struct heard */
};

struct heard {
	uint64_t expires;
	struct gateway_probe probe;
};

struct bgp_probes {
	const struct context *context;
	struct learnt *learnt;
	struct callback changed;
	struct map ports; /* name, with its zero, to struct port */
};

static void publish(struct bgp_probes *probes)
{
	probes->learnt->adjacent.count = 0;
	EACH_VALUE(struct port, port, &probes->ports) {
		EACH_VALUE(struct heard, heard, &port->bfrs.heard) {
			struct adjacent_bfr *adjacent = PUSH(probes->learnt->adjacent);

			memset(adjacent, 0, sizeof(*adjacent));
			snprintf(adjacent->interface, IFNAMSIZ, "%s", (const char *)map_key(port));
			adjacent->probe = heard->probe;
		}
	}
	probes->changed.call(probes->changed.context);
}

/* Returns whether it is news. */
static bool remember(struct port *port, const struct gateway_probe *probe)
{
	struct heard *heard = greeter_hear(&port->bfrs, &probe->prefix, PROBE_LIFETIME);
	bool news = heard && memcmp(&heard->probe, probe, sizeof(*probe)) != 0;

	if (news)
		heard->probe = *probe;
	return news;
}

static void take_frame(void *context, const uint8_t *frame, size_t size)
{
	struct port *port = context;
	struct bgp_probes *probes = port->probes;
	struct gateway_probe probe;
	bool asks;

	if (!gateway_probe_parse((struct bytes){ frame, size }, probes->context->router->domain,
				 &probe, &asks))
		return;
	if (asks)
		greeter_answer(&port->bfrs);
	if (remember(port, &probe))
		publish(probes);
}

static bool send_probe(void *on, bool asks)
{
	const struct port *port = on;
	const struct context *context = port->probes->context;
	const struct interface *interface = router_interface(context->router, port->socket.ifindex);
	struct gateway_probe probe = { .prefix = port->probes->learnt->self };
	struct bgp_writer frame;

	if (!interface || !port->socket.event)
		return false;
	probe.mac = interface->mac;
	/* An IPv4 route may have a gateway of either family (RFC 8950). */
	EACH(address, context->router->machine.addresses)
		if (address->index == interface->index && probe.count < MAX_PROBE_ADDRESSES &&
		    (ip_is_v4(&probe.prefix) || !ip_is_v4(&address->prefix.ip)))
			probe.addresses[probe.count++] = address->prefix.ip;
	gateway_probe_write(&frame, &probe, context->router->domain, asks);
	return send(event_get_fd(port->socket.event), frame.at, frame.size, MSG_DONTWAIT) > 0;
}

/* Its agent may have stopped, and its programs still forward. */
static bool still_answers(void *on, const void *prefix)
{
	const struct port *port = on;
	const struct context *context = port->probes->context;
	const uint32_t *node = map_get(&context->topology->by_address, prefix, sizeof(struct ip));
	const struct peer *peer =
		node ? health_find(context->router, context->topology->nodes.at[*node].id,
				   map_key(port)) :
		       NULL;

	return peer && peer->probed && peer_state(peer) == PEER_UP;
}

static void lost(void *port)
{
	publish(((struct port *)port)->probes);
}

static const struct greeting gateway_probes = { MAX_ADJACENT,	      sizeof(struct ip),
						sizeof(struct heard), send_probe,
						still_answers,	      lost };

static struct port *port_for(struct bgp_probes *probes, const char *name)
{
	bool added;
	struct port *port = map_put(&probes->ports, name, strlen(name) + 1, sizeof(*port), &added);

	if (!added)
		return port;
	greeter_init(&port->bfrs, probes->context->events, &gateway_probes, port, PROBE_INTERVAL);
	port->probes = probes;
	port->socket.ethertype = ETHERTYPE_HELLO;
	port->socket.take = take_frame;
	port->socket.context = port;
	return port;
}

static void remove_port(struct bgp_probes *probes, struct port *port)
{
	frame_socket_bind(&port->socket, NULL, 0);
	greeter_free(&port->bfrs);
	map_remove(&probes->ports, port);
}

void bgp_probes_updated(struct bgp_probes *probes)
{
	const struct context *context = probes->context;
	const struct node *self = &context->topology->nodes.at[context->node];

	EACH_VALUE(struct port, port, &probes->ports)
		port->wanted = false;
	for (size_t i = 0; context->topology->bgp && i < self->core.count; i++) {
		const struct interface *interface =
			interface_named(&context->router->machine.interfaces, self->core.at[i]);
		struct port *port = port_for(probes, self->core.at[i]);
		unsigned int index =
			interface && interface->ethernet && interface_running(interface) ?
				interface->index :
				0;

		port->wanted = true;
		if (index && index != port->socket.ifindex) {
			port->bfrs.asks = true;
			greeter_answer(&port->bfrs);
		}
		frame_socket_bind(&port->socket, context->events, index);
	}
	EACH_VALUE(struct port, port, &probes->ports)
		if (!port->wanted)
			remove_port(probes, port);
}

struct bgp_probes *bgp_probes_new(const struct context *context, struct learnt *learnt,
				  struct callback changed)
{
	struct bgp_probes *probes = xcalloc(1, sizeof(*probes));

	*probes = (struct bgp_probes){ .context = context, .learnt = learnt, .changed = changed };
	EACH(adjacent, learnt->adjacent)
		remember(port_for(probes, adjacent->interface), &adjacent->probe);
	return probes;
}

void bgp_probes_free(struct bgp_probes *probes)
{
	EACH_VALUE(struct port, port, &probes->ports)
		remove_port(probes, port);
	free(probes);
}
