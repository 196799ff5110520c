#include "plan/guard.h"

/*
 * Any user can bind a socket to an interface, whatever the routes say. A container's veth needs no
 * guard, as what it sends on comes back through the host; it is known by having no subnet here.
 */
bool is_side_door(const struct plan *plan, const struct interface *interface)
{
	if (!plan->topology->cluster || interface_is_nic(interface))
		return plan->topology->cluster;
	EACH(address, plan->machine->addresses) {
		const struct prefix *subnet = &address->prefix;

		if (address->index == interface->index && subnet->length < 128 &&
		    ip_is_v4(&subnet->ip) == ip_is_v4(&plan->self->prefix) &&
		    !ip_is_link_local(&subnet->ip))
			return true;
	}
	return false;
}

/* Frames that are not IP take a raw socket to forge. */
static bool has_tunnels(const struct plan *plan)
{
	EACH(sd, plan->topology->subdomains)
		if (node_is_bfr(plan->self, sd) &&
		    (is_bi6(sd) || tunnel_between(sd, plan->self, plan->self)))
			return true;
	return false;
}

bool port_is_guarded(const struct plan *plan, const struct port *port)
{
	if (!port->ifindex || port->role == HOOK_EDGE || !has_tunnels(plan))
		return false;
	return port->role == HOOK_CORE || is_side_door(plan, port_interface(plan, port));
}
