#include "router/guests.h"

#include <string.h>

#include "dataplane/attach.h"
#include "dataplane/edges.h"
#include "plan/ports.h"
#include "router/hooks.h"
#include "service.h"

bool is_guest(const struct router *router, const struct node *node,
	      const struct interface *interface)
{
	const struct interface *bridge, *local;

	/* BI6 has a guard on every interface. */
	if (!(interface_is(interface, "veth") || interface_is(interface, "tun")) ||
	    is_own_device(interface) || !router->live ||
	    (router->live->params.features & FEATURE_BI6))
		return false;
	EACH(port, router->ports)
		if (!strcmp(port->name, interface->name))
			return false;
	bridge = switched_by(&router->machine, interface);
	if (!bridge)
		return !(interface->flags & IFF_UP) ||
		       access_pattern(node, interface->name) != NONE;
	/* The local device takes its MTU from the other ports of its bridge. */
	local = router_interface(router, router->live->params.local);
	return !local || local->master != bridge->index;
}

static enum guest_news remove_edge(struct router *router, unsigned int ifindex, unsigned int number)
{
	struct hook *hook;

	for (int egress = 1; egress >= 0; egress--)
		if ((hook = hook_on(router, ifindex, egress)) && hook_remove(router, hook))
			return GUEST_NEEDS_UPDATE;
	hook_state_remove(router->live, ifindex);
	/* One that was left out may take its place. */
	return router->unserved || edge_replace(router->live, number, &(struct edge){ 0 }) ?
		       GUEST_NEEDS_UPDATE :
		       GUEST_CHANGED;
}

static enum guest_news put_edge(struct router *router, const struct interface *interface,
				struct edge edge)
{
	struct dataplane *dp = router->live;
	const struct edge *before = edge_on(&dp->edges, interface->index);
	unsigned int number = before ? before - dp->edges.at : edges_vacancy(&dp->edges);

	if (number >= MAX_EDGES || (!before && hooks_find_on(router, interface)))
		return GUEST_NEEDS_UPDATE;
	edge.standby = before && before->standby;
	if (((!before || memcmp(before, &edge, sizeof(edge)) != 0) &&
	     edge_replace(dp, number, &edge)) ||
	    hook_put(router, interface, false, HOOK_EDGE, dp) ||
	    (edge_has_own_senders(&edge) && hook_put(router, interface, true, HOOK_EDGE, dp)))
		return GUEST_NEEDS_UPDATE;
	return GUEST_CHANGED;
}

enum guest_news guest_follow(struct router *router, const struct topology *topology,
			     const struct node *node, unsigned int ifindex)
{
	const struct interface *interface = router_interface(router, ifindex), *bridge;
	struct dataplane *dp = router->live;
	const struct edge *edge = dp ? edge_on(&dp->edges, ifindex) : NULL;
	uint32_t entry = NONE;

	/* What has stopped being a guest is an update's business. */
	if (!dp || (interface && !is_guest(router, node, interface)) || (edge && !edge->matched))
		return GUEST_AS_IT_WAS;
	if (interface && (interface->flags & IFF_UP) && interface->ethernet &&
	    !interface->in_other_domain)
		entry = access_pattern(node, interface->name);
	bridge = entry == NONE ? NULL : switched_by(&router->machine, interface);
	if (bridge && !hook_on(router, bridge->index, false))
		return GUEST_NEEDS_UPDATE;
	if ((entry == NONE || bridge) && edge)
		return remove_edge(router, ifindex, edge - dp->edges.at);
	if (entry == NONE || bridge)
		return router->unserved ? GUEST_NEEDS_UPDATE : GUEST_AS_IT_WAS;
	if (network_refusal(topology, &dp->edges, access_network(interface, node, entry)))
		return GUEST_NEEDS_UPDATE;
	return put_edge(router, interface, access_edge(&router->machine, interface, node, entry));
}
