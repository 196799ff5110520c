#include "doctor/arp.h"

#include "netlink/ethtool.h"
#include "router/hooks.h"

static int setting(const struct interface *interface, const char *key)
{
	return MAX(sysctl_get("ipv4", "all", key), sysctl_get("ipv4", interface->name, key));
}

static bool is_core(const struct router *router, unsigned int ifindex)
{
	const struct hook *hook = hook_on(router, ifindex, false);

	return hook && hook->state.role == HOOK_CORE;
}

/* rp_filter stops the requests too: if it is strict, or the interface has no address. */
static bool answers_for_others(const struct machine *machine, const struct interface *interface)
{
	int rp_filter = setting(interface, "rp_filter");

	return interface_running(interface) && interface->ethernet && !interface->master &&
	       !(interface->flags & IFF_NOARP) && !setting(interface, "arp_ignore") &&
	       !setting(interface, "arp_filter") && rp_filter != 1 &&
	       (!rp_filter || has_ipv4_address(machine, interface->index, NULL));
}

static bool share_a_lan(const struct machine *machine, const struct interface *core,
			const struct address *address, const struct interface *other)
{
	return (interface_is(core, "macvlan") && core->lower_namespace < 0 &&
		core->lower == other->index) ||
	       has_ipv4_address(machine, other->index, &address->prefix);
}

void examine_arp(const struct router *router, struct problems *problems)
{
	const struct machine *machine = &router->machine;
	struct ip prefix = ip_from(router->live->config.prefix, sizeof(prefix));

	if (!ip_is_v4(&prefix))
		return;
	EACH(address, machine->addresses) {
		const struct interface *core = router_interface(router, address->index);

		if (!ip_is_v4(&address->prefix.ip) || !core || !is_core(router, core->index))
			continue;
		EACH(other, machine->interfaces)
			if (!is_own_device(other) && !is_core(router, other->index) &&
			    share_a_lan(machine, core, address, other) &&
			    answers_for_others(machine, other))
				problem_add(
					problems, RISK, other->name,
					REMEDY(problems,
					       "run `sysctl net/ipv4/conf/%s/arp_ignore=1`",
					       other->name),
					"%s answers ARP for %s too, and bier takes that address's "
					"tunnels only on %s",
					other->name, ip_text(&address->prefix.ip).s, core->name);
	}
}
