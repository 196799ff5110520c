/* Which interface has which role, and which path it can use. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "netlink/ethtool.h"
#include "pipe.h"
#include "router/devices.h"
#include "router/plan.h"
#include "util/log.h"

#define MIN_BIER_MTU 256
#define MAX_BIER_MTU 15000 /* TC cannot grow a packet much past this */

/*
 * Before Linux 6.3 the kernel does not say which drivers can send XDP frames;
 * these are known to.
 */
static const char *const xdp_senders[] = {
	"bnxt_en",   "ena",    "hv_netvsc", "i40e", "ice", "igb", "igc",       "ixgbe",
	"mlx5_core", "mvneta", "mvpp2",	    "qede", "sfc", "tun", "virtio_net"
};

struct port *port_named(const struct plan *plan, const char *name)
{
	EACH(port, plan->ports)
		if (!strcmp(port->name, name))
			return port;
	return NULL;
}

const struct interface *port_interface(const struct plan *plan, const struct port *port)
{
	return interface_numbered(&plan->router->interfaces, port->ifindex);
}

void port_refuse_xdp(struct port *port, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(port->reason, sizeof(port->reason), format, args);
	va_end(args);
}

static struct port *add_port(struct plan *plan, const char *name, char role)
{
	struct port *port = port_named(plan, name);
	struct interface *interface = interface_named(&plan->router->interfaces, name);

	if (port)
		return port;
	if (interface && role != HOOK_GUARD)
		interface_get(plan->router->nl, interface->index, interface);
	port = PUSH(plan->ports);
	*port = (struct port){ .name = arena_text(&plan->arena, name),
			       .role = role,
			       .ifindex = interface ? interface->index : 0 };
	port->hooked_before = hook_on(plan->router, port->ifindex, false);
	return port;
}

static int check_port(const struct plan *plan, const struct port *port)
{
	const struct interface *interface = port_interface(plan, port);
	const struct hook *other = claimed_elsewhere(plan->router, port->ifindex);
	bool quiet = plan->request->quick;

	if (!interface && !plan->request->agent)
		return fail(
			"there is no interface %s here; create it, or correct \"%s\" in the file",
			port->name, plan->self->id);
	if (!interface) {
		if (!quiet)
			log_warning("there is no interface %s yet; it is used once it appears",
				    port->name);
		return 0;
	}
	if (!interface->ethernet)
		return fail("%s is not an Ethernet interface; name another", port->name);
	if (other)
		return fail("%s belongs to domain %u; an interface is in one domain only",
			    port->name, other->domain);
	if (!interface_running(interface) && !quiet)
		log_warning("%s is down", port->name);
	return 0;
}

static bool has_vlans(const struct interfaces *interfaces, const struct interface *parent)
{
	EACH(interface, *interfaces)
		if (!strcmp(interface->kind, "vlan") && interface->lower == parent->index &&
		    interface->lower_namespace < 0)
			return true;
	return false;
}

static int judge_xdp(struct plan *plan, struct port *port)
{
	const struct interface *interface = port_interface(plan, port);
	const char *kind = interface->kind;

	if (plan->request->datapath == DATAPATH_TC)
		port_refuse_xdp(port, "--datapath tc");
	else if (interface->xdp != XDP_NONE && !xdp_program_is_ours(interface->xdp_program))
		port_refuse_xdp(port,
				"it has another XDP program (id %u), which bier does not replace",
				interface->xdp_program);
	else if (*kind && strcmp(kind, "veth") != 0 && strcmp(kind, "tun") != 0 &&
		 strcmp(kind, "bond") != 0)
		port_refuse_xdp(port, "a %s device has no native XDP", kind);
	else if (has_vlans(&plan->router->interfaces, interface))
		port_refuse_xdp(port, "it carries VLANs, whose tags the NIC may hide from XDP");
	else
		port->xdp_receive = true;
	if (!port->xdp_receive && plan->request->datapath == DATAPATH_XDP && !plan->request->quick)
		return fail("no native XDP on %s: %s; use --datapath auto", port->name,
			    port->reason);
	return 0;
}

static int add_core_ports(struct plan *plan)
{
	const struct topology *topology = plan->topology;

	plan->link_down =
		plan->request->agent ? NEW(&plan->arena, bool, topology->links.count) : NULL;
	EACH(arc, plan->self->arcs) {
		const struct link *link = &topology->links.at[arc->link];
		const struct link_end *near = near_end(link, plan->request->node);
		const struct interface *interface;
		struct port *port;

		if (!near->interface)
			return fail("%s[%u]: no interface for \"%s\"; add \"%s_if\"",
				    topology->links_key, arc->link, plan->self->id,
				    near == link->end ? "source" : "target");
		port = add_port(plan, near->interface, HOOK_CORE);
		port->lan |= near->lan;
		port->vpp |= topology->nodes.at[arc->to].interop == INTEROP_VPP;
		port->leads_to_bfr |= arc->out && topology->nodes.at[arc->to].bier;
		interface = port_interface(plan, port);
		if (plan->link_down)
			plan->link_down[arc->link] =
				!interface || !interface_running(interface) ||
				(plan->request->held_down && plan->request->held_down[arc->link]);
	}
	return 0;
}

/* The kernel would route a BI6 packet from any other interface into the domain. */
static void add_guards(struct plan *plan)
{
	bool bi6 = false;

	EACH(sd, plan->topology->subdomains)
		bi6 |= is_bi6(sd) && node_is_bfr(plan->self, sd);
	EACH(interface, plan->router->interfaces)
		if (bi6 && interface->ethernet && !is_own_device(interface) &&
		    !claimed_elsewhere(plan->router, interface->index))
			add_port(plan, interface->name, HOOK_GUARD);
}

static bool wants_local(const struct plan *plan)
{
	bool wanted = plan->self->access.count;

	EACH(sd, plan->topology->subdomains) {
		wanted |= node_is_bfr(plan->self, sd) && node_membership(plan->self, sd)->bfr_id;
		EACH(adjacency, sd->adjacencies)
			wanted |= adjacency->node == plan->request->node &&
				  adjacency->type == TE_DECAP;
	}
	EACH(flow, plan->topology->flows)
		wanted |= flow->ingress == plan->request->node;
	return wanted;
}

static int size_mtu(struct plan *plan)
{
	unsigned int smallest = plan->topology->mtu ? plan->topology->mtu : UINT32_MAX, mtu;

	EACH(port, plan->ports)
		if (port->role == HOOK_CORE && port->ifindex)
			smallest = MIN(smallest, port_interface(plan, port)->mtu);
	mtu = bier_mtu(plan->topology, plan->request->node,
		       smallest == UINT32_MAX ? 1500 : smallest);
	plan->wiring.config.mtu = MIN(mtu, MAX_BIER_MTU);
	if (mtu < MIN_BIER_MTU && plan->wants_local)
		return fail("an MTU of %u leaves %u bytes for the payload; raise it, or use a "
			    "shorter BSL",
			    smallest, mtu);
	return 0;
}

int plan_ports(struct plan *plan)
{
	unsigned int edge = 0;

	if (!plan->self->bier)
		return fail(
			"\"%s\" has \"bier\": false, so there is nothing to apply; check --node",
			plan->self->id);
	if (add_core_ports(plan))
		return -1;
	EACH(name, plan->self->access)
		add_port(plan, *name, HOOK_EDGE)->edge = ++edge;
	EACH(port, plan->ports)
		if (check_port(plan, port) ||
		    (port->role == HOOK_CORE && port->ifindex && judge_xdp(plan, port)))
			return -1;
	add_guards(plan);
	plan->wants_local = wants_local(plan);
	return devices_check(plan->router, plan->wants_local) || size_mtu(plan) ? -1 : 0;
}

/* A copy that XDP sends where it cannot go is lost without a trace, so doubt means TC. */
bool can_send_xdp(struct netlink *nl, const struct interface *interface)
{
	int takes = interface_takes_xdp(nl, interface->index);
	struct interface peer;
	char driver[32];

	if (takes >= 0)
		return takes;
	if (!strcmp(interface->kind, "veth"))
		return !interface_get_peer(nl, interface, &peer) &&
		       (peer.xdp == XDP_NATIVE ||
			(interface->lower_namespace < 0 && gro_get(peer.name) == 1));
	driver_get(interface->name, driver);
	for (size_t i = 0; i < ARRAY_SIZE(xdp_senders); i++)
		if (!strcmp(driver, xdp_senders[i]))
			return true;
	return false;
}

void plan_xdp_send(struct plan *plan)
{
	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);

		if (!port->xdp_receive)
			continue;
		if (port->lan)
			port_refuse_xdp(
				port,
				"it has several neighbours, and XDP makes one copy per interface");
		else if (!port->leads_to_bfr)
			port_refuse_xdp(port, "it leads only to tunnels, which TC writes");
		else if (plan->dp->shape.ports == MAX_PORTS &&
			 shape_port(&plan->dp->shape, port->ifindex) == MAX_PORTS)
			port_refuse_xdp(port, "XDP serves %d interfaces, and this is one more",
					MAX_PORTS);
		else if (can_send_xdp(plan->router->nl, interface))
			port->xdp_send = true;
		else if (strcmp(interface->kind, "veth") != 0)
			port_refuse_xdp(port, "its driver cannot send XDP frames");
		else
			port_refuse_xdp(
				port,
				"its veth peer has neither XDP nor GRO, and would lose XDP frames; "
				"with the peer up, turn its GRO off and on, and apply again");
		if (!port->xdp_send && !port->lan && port->leads_to_bfr &&
		    plan->request->datapath == DATAPATH_XDP && !plan->request->quick)
			log_warning("copies to %s go through TC: %s", port->name, port->reason);
	}
	for (size_t hop = 0; hop < plan->tables->hop_count; hop++) {
		struct egress *egress = &plan->wiring.egress[hop];
		const struct port *port =
			egress->ifindex ? port_named(plan, egress->interface) : NULL;

		egress->xdp = port && port->xdp_send;
	}
}

/* Sources for "too big" messages: the interface's own addresses, else made-up ones (RFC 7600). */
static struct edge edge_of(const struct interface *interface, const struct addresses *addresses)
{
	struct edge edge = { .ifindex = interface->index,
			     .mtu = interface->mtu,
			     .ipv6 = { 0xFE, 0x80, [14] = ROUTER_MAC_1, ROUTER_MAC_2 } };

	memcpy(edge.mac, &interface->mac, sizeof(edge.mac));
	put32((uint8_t *)&edge.ipv4, 0xC0000008);
	for (size_t i = addresses->count; i--;) {
		const struct ip *ip = &addresses->at[i].prefix.ip;

		if (addresses->at[i].index == interface->index &&
		    (ip_is_v4(ip) || ip_is_link_local(ip)))
			memcpy(ip_is_v4(ip) ? (void *)&edge.ipv4 : edge.ipv6, ip_bytes(ip),
			       ip_size(ip));
	}
	return edge;
}

static void wire(struct plan *plan, const struct interface *interface, enum port_role role,
		 unsigned int edge, const struct addresses *addresses)
{
	if (!interface)
		return;
	*PUSH(plan->wiring.ports) =
		(struct wired_port){ interface->index, interface->mac, role, edge };
	if (role != ROLE_EDGE)
		return;
	plan->wiring.config.edge[edge] = edge_of(interface, addresses);
	if (edge && !join_find(plan->joins,
			       &(struct join){ .kind = JOIN_STANDBY, .who = interface->index }))
		plan->wiring.config.access |= 1ULL << edge;
}

void plan_wiring(struct plan *plan)
{
	struct config *config = &plan->wiring.config;
	struct addresses addresses = { 0 };

	addresses_get(plan->router->nl, &addresses);
	EACH(port, plan->ports)
		if (port->role != HOOK_GUARD)
			wire(plan, port_interface(plan, port),
			     port->role == HOOK_EDGE ? ROLE_EDGE :
			     port->vpp		     ? ROLE_CORE_VPP :
						       ROLE_CORE,
			     port->edge, &addresses);
	wire(plan, router_device(plan->router, PIPE_A), ROLE_CORE, 0, &addresses);
	if (plan->wants_local)
		wire(plan, router_device(plan->router, LOCAL_PEER), ROLE_EDGE, 0, &addresses);
	free(addresses.at);
	config->ecmp_seed = plan->tables->ecmp_seed;
	config->filter_listeners = plan->topology->overlay.igmp;
	memcpy(config->prefix, &plan->self->prefix, sizeof(config->prefix));
	memcpy(config->sid, &plan->self->sid, sizeof(config->sid));
	EACH(sd, plan->topology->subdomains) {
		if (sd->encap == ENCAP_ETHERNET && node_is_bfr(plan->self, sd))
			config->tunnel_next_header = plan->topology->tunnel_next_header;
		if (!config->bfr_id || sd == plan->topology->overlay.subdomain)
			config->bfr_id = node_bfr_id(plan->topology, plan->request->node, sd);
	}
}
