/* Finds the interface and MAC address that each neighbour's copies go to. */
#include <stdlib.h>
#include <string.h>

#include "router/plan.h"
#include "util/clock.h"
#include "util/log.h"

#define RESOLVE_TIME (3 * SECOND)

struct pending {
	const struct member *member;
	struct egress *egress;
	struct resolved neighbor;
	bool may_broadcast;
};

struct resolver {
	struct plan *plan;
	VECTOR(struct pending) pending;
};

size_t kernel_route(void *context, const struct ip *to, struct next_hop out[MAX_PATHS])
{
	struct plan *plan = context;
	struct route_hop hops[MAX_PATHS];
	size_t found = route_get(plan->router->nl, to, hops), count = 0;

	plan->uses_routes = true;
	for (size_t i = 0; i < found; i++) {
		const struct interface *interface =
			interface_numbered(&plan->router->interfaces, hops[i].index);

		if (!interface || !interface->ethernet || !interface_running(interface))
			continue;
		memcpy(out[count].interface, interface->name, sizeof(out->interface));
		out[count++].gateway = hops[i].gateway;
	}
	return count;
}

/* `apply` refuses what the agent merely waits for. */
static int unusable(const struct plan *plan, const struct member *member, const char *why)
{
	if (!plan->request->agent)
		return fail("cannot reach the neighbour \"%s\": %s", member->neighbor, why);
	if (!plan->request->quick)
		log_warning("cannot reach the neighbour \"%s\" yet: %s", member->neighbor, why);
	return 0;
}

static void leave_by(struct plan *plan, struct egress *egress, const struct interface *interface)
{
	struct port *port = port_named(plan, interface->name);

	*egress = (struct egress){ interface->index,
				   interface->mtu,
				   interface->mac,
				   broadcast_mac,
				   arena_text(&plan->arena, interface->name),
				   false };
	if (port)
		port->has_members = true;
}

static void resolve_later(struct resolver *r, const struct member *member, struct egress *egress,
			  const struct ip *ip, bool may_broadcast)
{
	*PUSH(r->pending) =
		(struct pending){ member, egress, { egress->ifindex, *ip }, may_broadcast };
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

/* With `only`, just a route through that interface will do. */
static int follow_route(struct resolver *r, const struct member *member, struct egress *egress,
			const struct ip *to, const char *only)
{
	struct next_hop next[MAX_PATHS];
	size_t count = kernel_route(r->plan, to, next);

	for (size_t i = 0; i < count; i++) {
		const struct next_hop *hop = &next[(i + member->hop->node) % count];

		if (only && strcmp(hop->interface, only) != 0)
			continue;
		leave_by(r->plan, egress,
			 interface_named(&r->plan->router->interfaces, hop->interface));
		resolve_later(r, member, egress, ip_is_set(&hop->gateway) ? &hop->gateway : to,
			      false);
		return 0;
	}
	return unusable(r->plan, member,
			arena_printf(&r->plan->arena, "its tunnel needs a route to %s; add one",
				     ip_text(to).s));
}

static int find_egress(struct resolver *r, const struct member *member, struct egress *egress)
{
	struct plan *plan = r->plan;
	const struct hop *hop = member->hop;
	const struct link *link = hop->link != NONE ? &plan->topology->links.at[hop->link] : NULL;
	const struct link_end *far = link ? far_end(link, plan->request->node) : NULL;
	const struct interface *interface;
	const struct ip *ip;

	if (hop->tunnel && !member->tunnel)
		return unusable(plan, member,
				"a tunnel to it needs a \"prefix\" on both routers, IPv6 unless "
				"the encapsulation is MPLS");
	if (!link || (hop->tunnel && !hop->pinned && member->tunnel != TUNNEL_SIDS))
		return follow_route(r, member, egress, outer_destination(plan, member), NULL);
	interface = interface_named(&plan->router->interfaces, member->interface);
	if (!interface)
		return 0;
	ip = ip_is_set(&far->ip) ? &far->ip : &hop->gateway;
	/* An IP router does not forward what it gets by broadcast. */
	if (hop->tunnel && !mac_is_set(&far->mac) && !ip_is_set(ip)) {
		ip = &plan->topology->nodes.at[far->node].prefix;
		return follow_route(r, member, egress,
				    hop->pinned && ip_is_set(ip) ? ip :
								   outer_destination(plan, member),
				    member->interface);
	}
	if (!mac_is_set(&far->mac) && !ip_is_set(ip) && link_on_lan(link))
		return fail("%s[%u]: \"%s\" is on a LAN, where broadcast would reach every "
			    "neighbour; give its MAC or IP address",
			    plan->topology->links_key, hop->link, member->neighbor);
	leave_by(plan, egress, interface);
	if (mac_is_set(&far->mac))
		egress->to = far->mac;
	else if (ip_is_set(ip))
		resolve_later(r, member, egress, ip, !hop->tunnel && !link_on_lan(link));
	return 0;
}

/* Returns how many are worth waiting for. A neighbour that the kernel has forgotten keeps its last
 * MAC. */
static size_t look_up(struct resolver *r, bool probe)
{
	struct router *router = r->plan->router;
	size_t missing = 0;

	EACH(pending, r->pending) {
		const struct resolved *key = &pending->neighbor;
		struct resolution *known =
			map_put(&router->neighbors, key, sizeof(*key), sizeof(*known), NULL);
		bool confirmed;

		known->wanted = true;
		neighbor_get(router->nl, key->ifindex, &key->ip, &known->mac, &confirmed);
		if (probe && !confirmed)
			neighbor_probe(router->nl, key->ifindex, &key->ip);
		if (mac_is_set(&known->mac))
			pending->egress->to = known->mac;
		else
			missing += interface_running(
				interface_numbered(&router->interfaces, key->ifindex));
	}
	return missing;
}

static int resolve(struct resolver *r)
{
	const struct apply_request *request = r->plan->request;
	uint64_t deadline = now_ns() + (request->agent ? RESOLVE_TIME / 10 : RESOLVE_TIME);
	struct map *neighbors = &r->plan->router->neighbors;
	int error = 0;

	EACH_VALUE(struct resolution, known, neighbors)
		known->wanted = false;
	for (bool first = true; look_up(r, first) && !request->quick && now_ns() < deadline;
	     first = false)
		sleep_ns(2 * MILLISECOND);
	EACH_VALUE(struct resolution, known, neighbors)
		if (!known->wanted)
			map_remove(neighbors, known);
	EACH(pending, r->pending) {
		const char *why;

		if (memcmp(&pending->egress->to, &broadcast_mac, sizeof(broadcast_mac)) != 0)
			continue;
		why = arena_printf(&r->plan->arena, "%s does not answer on %s",
				   ip_text(&pending->neighbor.ip).s, pending->egress->interface);
		if (pending->may_broadcast && !request->quick)
			log_warning("%s; copies for \"%s\" go to the broadcast address", why,
				    pending->member->neighbor);
		if (pending->may_broadcast)
			continue;
		pending->egress->ifindex = 0;
		error |= unusable(r->plan, pending->member,
				  arena_printf(&r->plan->arena,
					       "%s; bring it up, or give its MAC address", why));
	}
	return error;
}

int plan_next_hops(struct plan *plan)
{
	bool *done = NEW(&plan->arena, bool, plan->tables->hop_count);
	struct resolver r = { .plan = plan };
	int error = 0;

	plan->wiring.egress = NEW(&plan->arena, struct egress, plan->tables->hop_count);
	EACH(group, plan->tables->groups) {
		EACH(table, group->tables) {
			EACH(member, table->members) {
				if (member->kind != MEMBER_NEIGHBOR || done[member->hop->id])
					continue;
				done[member->hop->id] = true;
				error |= find_egress(&r, member,
						     &plan->wiring.egress[member->hop->id]);
			}
		}
	}
	error = error ? error : resolve(&r);
	free(r.pending.at);
	return error;
}
