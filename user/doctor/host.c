#include "doctor/host.h"

#include <stdlib.h>

#include "dataplane/kernel.h"
#include "dataplane/programs.h"
#include "doctor/arp.h"
#include "doctor/checksums.h"
#include "doctor/twins.h"
#include "netlink/ethtool.h"
#include "netlink/groups.h"
#include "plan/planner.h"
#include "router/local.h"
#include "service.h"

#define LISTED_GROUPS 8

/* It is set aside for examples, so only a default route covers it. */
static const struct ip some_source = { { [10] = 0xFF, 0xFF, 198, 51, 100, 1 } };

static bool has_route_by(const struct router *router, const struct ip *to, unsigned int ifindex)
{
	struct route_hop hops[MAX_PATHS];
	size_t count = route_get(router->nl, &(struct route_query){ .to = *to }, hops);

	while (count && ifindex && hops[count - 1].index != ifindex)
		count--;
	return count;
}

static void examine_rp_filter(const struct router *router, struct problems *problems)
{
	if (router->machine.rp_filter > 0 && !has_route_by(router, &some_source, 0))
		problem_add(problems, RISK, "rp_filter",
			    "set net.ipv4.conf.all.rp_filter=0, which leaves each interface its "
			    "own setting, or add routes to the sources",
			    "net.ipv4.conf.all.rp_filter is on and there is no default route, so "
			    "programs here get IPv4 only from sources that have a route");
}

static bool is_served(const struct router *router, unsigned int ifindex)
{
	const struct interface *link = local_link(router);
	const struct edge *edge = edge_on(&router->live->edges, ifindex);

	return (edge && edge != router->live->edges.at && !edge->network) ||
	       (link && ifindex == link->index);
}

/* The NIC's setting is the operator's, so bier leaves it alone. */
static void examine_nic_rp_filter(const struct router *router, const struct interface *nic,
				  struct problems *problems)
{
	int own = sysctl_get("ipv4", nic->name, "rp_filter"),
	    mode = MAX(own, router->machine.rp_filter);
	const char *remedy = REMEDY(problems, "set net.ipv4.conf.%s.rp_filter=2", nic->name);

	if (mode > 0 && router->machine.rp_filter <= 0 && !has_route_by(router, &some_source, 0))
		problem_add(
			problems, RISK, "rp_filter",
			REMEDY(problems,
			       "set net.ipv4.conf.%s.rp_filter=0, or add routes to the sources",
			       nic->name),
			"rp_filter is on for %s and there is no default route, so programs here "
			"get IPv4 only from sources that have a route",
			nic->name);
	if (mode != 1)
		return;
	EACH(address, router->machine.addresses) {
		const struct interface *other = router_interface(router, address->index);

		if (!other || other == nic || !ip_is_v4(&address->prefix.ip) ||
		    ip_is_loopback(&address->prefix.ip) || address->prefix.length == 128)
			continue;
		problem_add(problems, is_served(router, other->index) ? RISK : ADVICE, "rp_filter",
			    remedy,
			    "rp_filter is strict on %s, so programs here get nothing from other "
			    "hosts' containers whose addresses are routed to %s",
			    nic->name, other->name);
	}
	if (has_route_by(router, &some_source, 0) &&
	    !has_route_by(router, &some_source, nic->index))
		problem_add(problems, RISK, "rp_filter", remedy,
			    "rp_filter is strict on %s and the default route is elsewhere, so "
			    "programs here get IPv4 only from sources that are routed to %s",
			    nic->name, nic->name);
}

static void examine_firewall(const struct router *router, struct problems *problems)
{
	struct device_name local = local_name(router);
	struct chains chains = { 0 };

	firewall_get(&chains);
	EACH(chain, chains)
		problem_add(
			problems, ADVICE, "firewall",
			REMEDY(problems,
			       "make sure that it accepts the programs' groups and ports on %s",
			       local.s),
			"the chain \"%s\" of table \"%s\" drops by default what programs here %s",
			chain->name, chain->table, chain->input ? "receive" : "send");
	free(chains.at);
}

static bool joined_locally(const struct router *router, const struct joined_groups *groups,
			   const struct ip *group)
{
	EACH(joined, *groups)
		if (joined->index == router->live->params.local && ip_equal(&joined->group, group))
			return true;
	return false;
}

/* A socket keeps the interface that it got when it joined, whatever routes and addresses do later.
 */
static void examine_joins(const struct router *router, struct problems *problems)
{
	struct device_name local = local_name(router);
	struct joined_groups groups = { 0 };
	size_t listed = 0;

	joined_groups_get(&groups);
	EACH(joined, groups) {
		const struct interface *interface = router_interface(router, joined->index);
		bool link_local = ip_is_link_local(&joined->group);

		/* Outside a cluster, a link-local group is most likely meant for that link. */
		if (link_local && (!(router->live->params.features & FEATURE_RELAYS) ||
				   joined_locally(router, &groups, &joined->group)))
			continue;
		if (!interface || is_kernels_group(&joined->group) ||
		    is_served(router, joined->index) ||
		    (is_own_device(interface) && joined->index != router->live->params.local) ||
		    interface->in_other_domain || listed++ >= LISTED_GROUPS)
			continue;
		problem_add(problems, link_local ? ADVICE : RISK, interface->name,
			    REMEDY(problems,
				   "if it is to use BIER, name %s in the program or route the "
				   "group to %s, and restart the program",
				   local.s, local.s),
			    "a program has joined %s on %s, where bier delivers nothing",
			    ip_text(&joined->group).s, interface->name);
	}
	free(groups.at);
}

static void examine_multicast_route(const struct router *router, struct problems *problems)
{
	static const struct ip some_group = { { [10] = 0xFF, 0xFF, 239, 1, 1, 1 } };
	struct device_name local = local_name(router);
	struct route_hop hops[MAX_PATHS];
	size_t count = route_get(router->nl, &(struct route_query){ .to = some_group }, hops);

	if (!count && local_nic(router))
		problem_add(problems, RISK, local.s,
			    REMEDY(problems, "run `ip route add 224.0.0.0/4 dev %s`", local.s),
			    "there is no route for groups, so programs that name no interface can "
			    "neither join nor send");
	else if (!count || !is_served(router, hops[0].index))
		problem_add(
			problems, ADVICE, local.s,
			REMEDY(problems,
			       "run `ip route add 239.0.0.0/8 dev %s`, or the like for your groups",
			       local.s),
			"programs that name no interface do not use %s for %s", local.s,
			ip_text(&some_group).s);
}

static void examine_idle_xdp(const struct router *router, struct problems *problems)
{
	EACH(interface, router->machine.interfaces)
		if (xdp_program_is_idle(interface->xdp_program))
			problem_add(
				problems, ADVICE, interface->name,
				REMEDY(problems,
				       "when a reset does no harm, run `ip link set %s xdp off`",
				       interface->name),
				"%s keeps an idle XDP program, as taking it off would reset the "
				"NIC",
				interface->name);
}

void examine_host(const struct router *router, struct problems *problems)
{
	const char *helper = router->live ? NULL : kernel_missing_helper();

	if (helper)
		problem_add(problems, LOSS, "kernel", "upgrade it to Linux 6.1 or later",
			    "this kernel lacks the BPF helper %s", helper);
	examine_kernel(&router->machine, problems);
	examine_idle_xdp(router, problems);
	examine_rp_filter(router, problems);
	examine_firewall(router, problems);
	if (!router->live)
		return;
	examine_arp(router, problems);
	if (!router->live->params.local)
		return;
	if (router->live->params.features & FEATURE_RELAYS)
		examine_checksums(problems);
	if (local_nic(router) && local_link(router))
		examine_nic_rp_filter(router, local_link(router), problems);
	examine_joins(router, problems);
	examine_twins(router, problems);
	examine_multicast_route(router, problems);
}
