#include "plan/routes.h"

static size_t usable_hops(const struct plan *plan, const struct route_query *query,
			  struct route_hop hops[MAX_PATHS])
{
	size_t found = plan->machine->route(plan->machine->context, query, hops), count = 0;

	for (size_t i = 0; i < found; i++) {
		const struct interface *interface =
			interface_numbered(&plan->machine->interfaces, hops[i].index);

		if (interface && (interface->ethernet || interface->raw_ip) &&
		    interface_running(interface) && !is_own_device(interface))
			hops[count++] = hops[i];
	}
	return count;
}

/* The VRFs of the core interfaces are tried in the file's order. */
static size_t look_up(const struct plan *plan, struct route_query query,
		      struct route_hop hops[MAX_PATHS])
{
	bool asked = false;
	size_t count = 0;

	EACH(port, plan->ports) {
		const struct interface *interface =
			port->role == HOOK_CORE ? port_interface(plan, port) : NULL;

		if (count || !interface || (asked && vrf_of(plan->machine, interface) == query.vrf))
			continue;
		asked = true;
		query.vrf = vrf_of(plan->machine, interface);
		count = usable_hops(plan, &query, hops);
	}
	return asked ? count : usable_hops(plan, &query, hops);
}

/* It asks as the kernel would for the packet itself, so that rules on its source and port apply. */
struct route route_to(struct plan *plan, const struct ip *to, enum tunnel tunnel)
{
	struct route_query query = { .to = *to,
				     .udp_port = tunnel == TUNNEL_UDP4 || tunnel == TUNNEL_UDP6 ?
							 MPLS_UDP_PORT :
							 0 };
	const struct ip *prefix = node_own_address(plan->self);
	struct route_hop hops[MAX_PATHS];
	struct route *route;
	bool added;

	plan->uses_routes = true;
	/* The kernel has no IPv4 route for a source that is not the machine's. */
	if (ip_is_v4(prefix) == ip_is_v4(to) &&
	    (!ip_is_v4(to) || machine_has_address(plan->machine, prefix)))
		query.from = *prefix;
	route = map_put(&plan->routes, &query, sizeof(query), sizeof(*route), &added);
	if (added) {
		route->count = look_up(plan, query, hops);
		route->at = arena_copy(&plan->arena, hops, route->count * sizeof(*hops));
	}
	return *route;
}

size_t plan_route(void *context, const struct ip *to, struct next_hop out[MAX_PATHS])
{
	struct plan *plan = context;
	struct route route = route_to(plan, to, TUNNEL_NONE);

	for (size_t i = 0; i < route.count; i++) {
		memcpy(out[i].interface,
		       interface_numbered(&plan->machine->interfaces, route.at[i].index)->name,
		       sizeof(out->interface));
		out[i].gateway = route.at[i].gateway;
	}
	return route.count;
}
