#include "plan/nexthops.h"

#include "plan/routes.h"

struct problem *neighbor_unreachable(struct plan *plan, const char *neighbor, const char *why,
				     const char *remedy)
{
	struct problem *problem =
		problem_add(&plan->problems, LOSS, neighbor, remedy,
			    "cannot reach the neighbour \"%s\": %s", neighbor, why);

	/* In a cluster, some host is always missing. */
	problem->veto = plan->topology->cluster ? STOPS_NOTHING : STOPS_APPLY;
	problem->about_neighbor = true;
	return problem;
}

static void leave_by(struct plan *plan, struct egress *egress, const struct interface *interface)
{
	struct port *port = port_named(plan, interface->name);

	*egress = (struct egress){ interface->index,
				   interface->mtu,
				   interface->mac,
				   broadcast_mac,
				   arena_text(&plan->arena, interface->name),
				   false,
				   false };
	if (port)
		port->hops++;
}

static void resolve_later(struct plan *plan, const struct member *member, struct egress *egress,
			  const struct ip *ip, bool may_broadcast)
{
	if (interface_numbered(&plan->machine->interfaces, egress->ifindex)->ethernet)
		*PUSH(plan->unresolved) = (struct unresolved){
			member->neighbor, egress, { egress->ifindex, *ip }, may_broadcast, false
		};
}

/* The address that a tunnel's packets are first routed to. */
static const struct ip *outer_destination(struct plan *plan, const struct member *member)
{
	struct ip *sids = NEW(&plan->arena, struct ip, MAX_SIDS);
	bool reduced;

	if (member->tunnel != TUNNEL_SIDS)
		return &plan->topology->nodes.at[member->hop->node].prefix;
	return &sids[member_sids(plan->topology, member, sids, &reduced) - 1];
}

/* Routes are mostly symmetric, and a tunnel is accepted only on a core interface. */
static void check_way_back(struct plan *plan, const char *interface)
{
	const struct port *port = port_named(plan, interface);

	if (!port || port->role != HOOK_CORE)
		problem_add(&plan->problems, RISK, interface,
			    "name it in a link of the file, or correct the route",
			    "tunnels leave by %s, which is in no link, so tunnels that arrive on "
			    "it are lost",
			    interface)
			->about_neighbor = true;
}

static bool is_silent(const struct plan *plan, unsigned int ifindex)
{
	EACH(name, plan->request->silent_interfaces)
		if (!strcmp(*name, interface_numbered(&plan->machine->interfaces, ifindex)->name))
			return true;
	return false;
}

/* The kernel's route may still have a next hop that has died, so the others go first. */
static size_t first_choice(const struct plan *plan, const struct route *route, size_t usual)
{
	for (size_t i = 0; i < route->count; i++)
		if (!is_silent(plan, route->at[(usual + i) % route->count].index))
			return usual + i;
	return usual;
}

/* With `only`, just a route through that interface will do. */
static void follow_route(struct plan *plan, const struct member *member, struct egress *egress,
			 const struct ip *to, const char *only)
{
	struct route route = route_to(plan, to, member->tunnel);
	size_t first = first_choice(plan, &route, member->hop->node);

	for (size_t i = 0; i < route.count; i++) {
		const struct route_hop *hop = &route.at[(first + i) % route.count];
		const struct interface *interface =
			interface_numbered(&plan->machine->interfaces, hop->index);

		if (only && strcmp(interface->name, only) != 0)
			continue;
		leave_by(plan, egress, interface);
		egress->mtu = hop->mtu ? MIN(egress->mtu, hop->mtu) : egress->mtu;
		resolve_later(plan, member, egress, ip_is_set(&hop->gateway) ? &hop->gateway : to,
			      false);
		check_way_back(plan, interface->name);
		return;
	}
	neighbor_unreachable(
		plan, member->neighbor,
		arena_printf(&plan->arena, "its tunnel needs a route to %s", ip_text(to).s),
		"add one");
}

static void leave_by_link(struct plan *plan, const struct member *member, struct egress *egress,
			  const struct link *link)
{
	const struct port *port = member->interface ? port_named(plan, member->interface) : NULL;
	const struct interface *interface = port ? port_interface(plan, port) : NULL;
	const struct link_end *far = far_end(link, plan->request->node);
	const struct hop *hop = member->hop;
	const struct ip *ip = ip_is_set(&far->ip) ? &far->ip : &hop->gateway;
	bool addressed = mac_is_set(&far->mac) || ip_is_set(ip);

	if (!interface)
		return;
	if (!addressed && hop->tunnel) {
		/* An IP router does not forward what it gets by broadcast. */
		ip = &plan->topology->nodes.at[far->node].prefix;
		follow_route(plan, member, egress,
			     hop->pinned && ip_is_set(ip) ? ip : outer_destination(plan, member),
			     member->interface);
	} else if (!addressed && link_on_lan(link)) {
		neighbor_unreachable(
			plan, member->neighbor,
			arena_printf(
				&plan->arena,
				"%s[%u] is on a LAN, where broadcast would reach every neighbour",
				plan->topology->links_key, hop->link),
			"give its MAC or IP address")
			->veto = STOPS_NEW_FILE;
	} else {
		leave_by(plan, egress, interface);
		if (mac_is_set(&far->mac))
			egress->to = far->mac;
		else if (addressed)
			resolve_later(plan, member, egress, ip, !hop->tunnel && !link_on_lan(link));
	}
}

static void find_egress(struct plan *plan, const struct member *member, struct egress *egress)
{
	const struct hop *hop = member->hop;

	if (hop->tunnel && !member->tunnel)
		neighbor_unreachable(
			plan, member->neighbor, "a tunnel to it needs a \"prefix\" on both routers",
			"give them one, and with IPv4 prefixes set \"encap\": \"mpls\"");
	else if (hop->link == NONE ||
		 (hop->tunnel && !hop->pinned && member->tunnel != TUNNEL_SIDS &&
		  !plan->topology->tunnels_by_links))
		follow_route(plan, member, egress, outer_destination(plan, member), NULL);
	else
		leave_by_link(plan, member, egress, &plan->topology->links.at[hop->link]);
}

/* Other makes would only count our probes as faults. */
static bool answers_probes(const struct node *node)
{
	return node->bier && node->interop == INTEROP_RFC;
}

bool is_probed_over(const struct topology *topology, const struct arc *arc)
{
	return arc->out && answers_probes(&topology->nodes.at[arc->to]);
}

/* Every link is probed, used or not: that is how a silent one is seen to come back. */
static void probe_link(struct plan *plan, const struct arc *arc)
{
	const struct link *link = &plan->topology->links.at[arc->link];
	const struct link_end *near = near_end(link, plan->request->node),
			      *far = far_end(link, plan->request->node);
	const struct port *port = near->interface ? port_named(plan, near->interface) : NULL;
	const struct interface *interface = port ? port_interface(plan, port) : NULL;
	struct egress *egress;

	if (!interface || !interface->ethernet || !interface_running(interface) ||
	    !is_probed_over(plan->topology, arc) ||
	    (link_on_lan(link) && !mac_is_set(&far->mac) && !ip_is_set(&far->ip)))
		return;
	egress = NEW(&plan->arena, struct egress, 1);
	*egress = (struct egress){ interface->index,
				   interface->mtu,
				   interface->mac,
				   mac_is_set(&far->mac) ? far->mac : broadcast_mac,
				   port->name,
				   false,
				   false };
	if (!mac_is_set(&far->mac) && ip_is_set(&far->ip))
		*PUSH(plan->unresolved) = (struct unresolved){
			NULL, egress, { interface->index, far->ip }, !link_on_lan(link), true
		};
	*PUSH(plan->probed) = (struct probed){ arc->to, arc->link, egress };
}

static void note_member(struct plan *plan, const struct member *member, const struct egress *egress)
{
	const struct hop *hop = member->hop;
	const struct node *far = &plan->topology->nodes.at[hop->node];

	if (plan->request->agent && hop->tunnel && !hop->pinned && answers_probes(far) &&
	    ip_is_set(&far->prefix) && ip_is_set(&plan->self->prefix))
		*PUSH(plan->probed) = (struct probed){ hop->node, NONE, egress };
	if (hop->link != NONE && plan->link_silent[hop->link])
		problem_add(&plan->problems, LOSS, member->neighbor,
			    "mend the link or that router, or add another way to the file",
			    "\"%s\" does not answer on %s, and there is no way around that link",
			    member->neighbor, member->interface)
			->about_neighbor = true;
}

void plan_next_hops(struct plan *plan)
{
	bool *done = NEW(&plan->arena, bool, plan->tables->hop_count);

	plan->wiring.egress = NEW(&plan->arena, struct egress, plan->tables->hop_count);
	EACH(group, plan->tables->groups) {
		EACH(table, group->tables) {
			EACH(member, table->members) {
				if (member->kind != MEMBER_NEIGHBOR || done[member->hop->id])
					continue;
				done[member->hop->id] = true;
				find_egress(plan, member, &plan->wiring.egress[member->hop->id]);
				note_member(plan, member, &plan->wiring.egress[member->hop->id]);
			}
		}
	}
	EACH(arc, plan->self->arcs)
		if (plan->request->agent)
			probe_link(plan, arc);
}
