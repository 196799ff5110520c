#include "plan/ports.h"

#include "plan/guard.h"
#include "plan/nic.h"
#include "plan/routes.h"
#include "service.h"
#include "topology/networks.h"

static bool carries_only_ip(const struct plan *plan, const char *name)
{
	bool native = false;

	EACH(sd, plan->topology->subdomains)
		native |= !is_bi6(sd);
	EACH(arc, plan->self->arcs) {
		const char *near =
			near_end(&plan->topology->links.at[arc->link], plan->request->node)
				->interface;

		if (native && near && !strcmp(near, name) && plan->topology->nodes.at[arc->to].bier)
			return false;
	}
	return true;
}

static struct port *add_port(struct plan *plan, const char *name, enum hook_role role)
{
	const struct interface *interface = interface_named(&plan->machine->interfaces, name);
	struct port *port = port_named(plan, name);

	if (port)
		return port;
	port = PUSH(plan->ports);
	*port = (struct port){ .name = arena_text(&plan->arena, name), .role = role };
	if (role != HOOK_GUARD)
		port->reason = examine_port(plan->machine, name,
					    role == HOOK_CORE && carries_only_ip(plan, name),
					    plan->self->id, &plan->problems);
	port->ifindex = interface && !port->reason ? interface->index : 0;
	return port;
}

const char *examine_port(const struct machine *machine, const char *name, bool only_ip,
			 const char *node, struct problems *problems)
{
	const struct interface *interface = interface_named(&machine->interfaces, name);
	const struct interface *master = interface ? switched_by(machine, interface) : NULL;

	if (!interface) {
		problem_add(problems, LOSS, name,
			    REMEDY(problems, "create it, or correct \"%s\" in the file", node),
			    "there is no interface %s here", name)
			->veto = STOPS_APPLY;
		return PORT_MISSING;
	}
	if (!interface->ethernet && !(interface->raw_ip && only_ip)) {
		problem_add(problems, LOSS, name,
			    interface->raw_ip ? "name another, or use it only for tunnels" :
						"name another",
			    "%s is not an Ethernet interface", name)
			->veto = STOPS_APPLY;
		return "it is not an Ethernet interface";
	}
	if (interface->in_other_domain) {
		problem_add(problems, LOSS, name,
			    "an interface is in one domain only, so name another",
			    "%s belongs to domain %u", name, interface->other_domain)
			->veto = STOPS_APPLY;
		return "it belongs to another domain";
	}
	if (!interface_running(interface))
		problem_add(problems, RISK, name,
			    interface->flags & IFF_UP ?
				    "check its cable or its peer" :
				    REMEDY(problems, "run `ip link set %s up`", name),
			    "%s is down", name);
	if (master)
		problem_add(problems, RISK, name,
			    REMEDY(problems, "name %s in the file instead", master->name),
			    "%s is a port of %s, and bier sees nothing of the other ports", name,
			    master->name);
	return NULL;
}

static void add_core_ports(struct plan *plan)
{
	const struct plan_request *request = plan->request;
	const struct topology *topology = plan->topology;

	plan->link_down = NEW(&plan->arena, bool, topology->links.count);
	plan->link_silent = NEW(&plan->arena, bool, topology->links.count);
	EACH(arc, plan->self->arcs) {
		const struct link *link = &topology->links.at[arc->link];
		const struct link_end *near = near_end(link, request->node);
		const struct interface *interface = NULL;

		if (near->interface) {
			struct port *port = add_port(plan, near->interface, HOOK_CORE);

			port->lan |= near->lan;
			port->vpp |= topology->nodes.at[arc->to].interop == INTEROP_VPP;
			port->leads_to_bfr |= topology->nodes.at[arc->to].bier;
			interface = port_interface(plan, port);
		} else {
			problem_add(&plan->problems, LOSS, plan->self->id,
				    near == link->end ? "add \"source_if\"" : "add \"target_if\"",
				    "%s[%u]: no interface for \"%s\"", topology->links_key,
				    arc->link, plan->self->id)
				->veto = STOPS_EVERYTHING;
		}
		if (request->agent)
			plan->link_down[arc->link] =
				!interface || !interface_running(interface) ||
				(request->held_down && request->held_down[arc->link]);
		if (!plan->link_down[arc->link] && request->silent && request->silent[arc->link])
			plan->link_down[arc->link] = plan->link_silent[arc->link] = true;
	}
}

/* A host of a cluster takes tunnels where its address is, and wherever its routes to the others
 * lead. */
static void add_cluster_ports(struct plan *plan)
{
	const struct interfaces *interfaces = &plan->machine->interfaces;
	const struct interface *last_nic = interface_numbered(interfaces, plan->request->last_nic);

	plan->uses_routes = true;
	EACH(address, plan->machine->addresses) {
		const struct interface *holder = interface_numbered(interfaces, address->index);

		if (holder && ip_equal(&address->prefix.ip, node_own_address(plan->self)) &&
		    (holder->ethernet || holder->raw_ip) && !is_own_device(holder) &&
		    !interface_is(holder, "dummy"))
			add_port(plan, holder->name, HOOK_CORE);
	}
	if (last_nic && !machine_has_address(plan->machine, node_own_address(plan->self)))
		add_port(plan, last_nic->name, HOOK_CORE);
	EACH(host, plan->topology->nodes) {
		struct route route = { 0 };

		if (host != plan->self)
			route = route_to(
				plan, &host->prefix,
				tunnel_between(plan->topology->subdomains.at, plan->self, host));
		EACH(hop, route)
			add_port(plan, interface_numbered(interfaces, hop->index)->name, HOOK_CORE);
	}
}

/* A macvlan's packets pass the NIC's hooks, and as an access link's they would be carried twice. */
static bool is_part_of_nic(const struct plan *plan, const char *name)
{
	const struct interface *upper = interface_named(&plan->machine->interfaces, name);

	return plan->nic && upper && upper->lower == plan->nic && upper->lower_namespace < 0 &&
	       interface_is(upper, "macvlan");
}

const char *network_refusal(const struct topology *topology, const struct edges *edges,
			    const char *name)
{
	const char *holder = *name ? edges_network(edges, network_number(name)) : NULL;

	if (*name && !is_network_name(name))
		return "a network's name has " NETWORK_NAME_RULE;
	if (holder && strcmp(holder, name) != 0)
		return "another network here has the same number";
	return *name ? networks_ruled_out(topology) : NULL;
}

/* The access links so far. */
struct access_links {
	unsigned int count;
	struct edges networks; /* one edge of each */
	struct map left_out;   /* names of those past the limit */
};

static bool takes_network(struct plan *plan, const struct interface *interface, size_t entry,
			  struct edges *networks)
{
	const char *name = access_network(interface, plan->self, entry),
		   *refusal = network_refusal(plan->topology, networks, name);

	if (refusal) {
		plan->unserved++;
		problem_add(&plan->problems, LOSS, interface->name, "put it in another network",
			    "%s is not served in the network \"%s\": %s", interface->name, name,
			    refusal)
			->about_neighbor = true;
	} else if (*name && !edges_network(networks, network_number(name))) {
		struct edge edge = access_edge(plan->machine, interface, plan->self, entry);

		edges_put(networks, networks->count, &edge);
	}
	return !refusal;
}

static void add_access_port(struct plan *plan, const char *name, size_t entry,
			    struct access_links *links)
{
	const struct interface *interface = interface_named(&plan->machine->interfaces, name);
	struct port *port;

	if (port_named(plan, name) || is_part_of_nic(plan, name))
		return;
	if (links->count == MAX_EDGES - 1) {
		map_put(&links->left_out, name, strlen(name), 0, NULL);
		return;
	}
	if (interface && !takes_network(plan, interface, entry, &links->networks))
		return;
	port = add_port(plan, name, HOOK_EDGE);
	port->edge = ++links->count;
	port->entry = entry;
}

/*
 * A bridge's ports are one link, and hear each other without us. So a port that matches stands for
 * its bridge. The agent waits for an interface to be up, as a container's own end is here, and
 * down, for a moment before it is moved.
 */
static void add_matches(struct plan *plan, size_t entry, struct access_links *links)
{
	plan->uses_patterns = true;
	EACH(interface, plan->machine->interfaces) {
		const struct interface *link = switched_by(plan->machine, interface) ?: interface;

		if (access_pattern(plan->self, interface->name) == entry && link->ethernet &&
		    !is_own_device(interface) && !link->in_other_domain &&
		    (!plan->request->agent || (interface->flags & IFF_UP)))
			add_access_port(plan, link->name, entry, links);
	}
}

static void tell_of_left_out(struct plan *plan, const struct map *names)
{
	size_t more = map_count(names) - 1;
	const char *first = map_key(map_first(names));

	plan->unserved += map_count(names);
	problem_add(&plan->problems, LOSS, first, "put them on a bridge, which counts as one",
		    "%s %s not served, as there are %d access interfaces already", first,
		    more ? arena_printf(&plan->arena, "and %zu more are", more) : "is",
		    MAX_EDGES - 1)
		->about_neighbor = true;
}

static void add_access_ports(struct plan *plan)
{
	struct access_links links = { 0 };

	for (int patterns = 0; patterns < 2; patterns++) {
		for (size_t i = 0; i < plan->self->access.count; i++) {
			const char *name = plan->self->access.at[i];
			const struct port *taken = port_named(plan, name);

			if (access_is_pattern(name) != patterns)
				continue;
			if (patterns)
				add_matches(plan, i, &links);
			else if (taken && taken->role == HOOK_CORE)
				problem_add(
					&plan->problems, LOSS, name, "take it out of \"access\"",
					"%s carries the tunnels, so it cannot face hosts too", name)
					->veto = STOPS_APPLY;
			else
				add_access_port(plan, name, i, &links);
		}
	}
	if (map_count(&links.left_out))
		tell_of_left_out(plan, &links.left_out);
	plan->wiring.takes_more_edges = plan->uses_patterns && plan->request->agent;
	map_free(&links.left_out);
	edges_free(&links.networks);
}

/* Frames for a device that has its parent's MAC address look to the parent like its own. */
static bool carries_core_port(const struct plan *plan, const struct interface *parent)
{
	EACH(port, plan->ports) {
		const struct interface *upper =
			port->role == HOOK_CORE ? port_interface(plan, port) : NULL;

		if (upper && upper->lower == parent->index && upper->lower_namespace < 0 &&
		    !interface_is(upper, "vlan") &&
		    !memcmp(&upper->mac, &parent->mac, sizeof(upper->mac)))
			return true;
	}
	return false;
}

/*
 * The kernel would route a BI6 packet from any other interface into the domain, so those get a
 * guard, as do a host's other ways out. A bridge's or bond's ports need none: what they take in
 * shows up on their master.
 */
static void add_guards(struct plan *plan)
{
	bool bi6 = false;

	EACH(sd, plan->topology->subdomains)
		bi6 |= is_bi6(sd) && node_is_bfr(plan->self, sd);
	EACH(interface, plan->machine->interfaces)
		if ((bi6 || is_side_door(plan, interface)) && interface->ethernet &&
		    !is_own_device(interface) && !interface->in_other_domain &&
		    !switched_by(plan->machine, interface) && !carries_core_port(plan, interface))
			add_port(plan, interface->name, HOOK_GUARD);
}

bool wants_local_device(const struct topology *topology, uint32_t node)
{
	const struct node *self = &topology->nodes.at[node];
	bool wanted = self->access.count;

	EACH(sd, topology->subdomains) {
		wanted |= node_is_bfr(self, sd) && node_membership(self, sd)->bfr_id;
		EACH(adjacency, sd->adjacencies)
			wanted |= adjacency->node == node && adjacency->type == TE_DECAP;
	}
	EACH(flow, topology->flows)
		wanted |= flow->ingress == node;
	return wanted;
}

bool may_be_port(const struct topology *topology, uint32_t node, const struct interface *interface)
{
	EACH(arc, topology->nodes.at[node].arcs) {
		const char *near = near_end(&topology->links.at[arc->link], node)->interface;

		if (near && !strcmp(near, interface->name))
			return true;
	}
	EACH(entry, topology->nodes.at[node].access)
		if (!strcmp(*entry, interface->name))
			return true;
	return topology->cluster && !is_own_device(interface);
}

static void check_own_name(struct plan *plan, const char *format, const char *peer_format)
{
	const struct interface *end = own_device(plan->machine, format, plan->topology->domain);
	const struct interface *peer =
		own_device(plan->machine, peer_format, plan->topology->domain);
	const char *name = end ? end->name : peer ? peer->name : NULL;

	if (name && !is_veth_pair(end, peer))
		problem_add(&plan->problems, LOSS, name,
			    "rename it, or set another \"domain\" in the file",
			    "%s exists and is not bier's", name)
			->veto = STOPS_EVERYTHING;
}

void plan_ports(struct plan *plan)
{
	if (plan->topology->cluster)
		add_cluster_ports(plan);
	else
		add_core_ports(plan);
	plan->wants_local = wants_local_device(plan->topology, plan->request->node);
	if (plan->wants_local)
		plan_nic(plan);
	add_access_ports(plan);
	add_guards(plan);
	check_own_name(plan, SERVICE_A, SERVICE_B);
	check_own_name(plan, RECIRC_IN, RECIRC_OUT);
	if (plan_has_local_pair(plan))
		check_own_name(plan, LOCAL_DEVICE, LOCAL_PEER);
}
