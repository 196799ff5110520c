#include "router/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "dataplane/kernel.h"
#include "dataplane/load.h"
#include "dataplane/programs.h"
#include "netlink/ethtool.h"
#include "plan/ports.h"
#include "router/hooks.h"
#include "service.h"
#include "util/log.h"

/* An update lists them again once it has made its devices, and must still know the drivers. */
int survey_interfaces(struct router *router)
{
	struct interfaces nics = { 0 };
	int error;

	EACH(interface, router->machine.interfaces)
		if (*interface->driver)
			*PUSH(nics) = *interface;
	error = interfaces_get(router->nl, &router->machine.interfaces);
	interfaces_sort(&router->machine.interfaces);
	EACH(before, nics) {
		struct interface *now =
			interface_numbered(&router->machine.interfaces, before->index);

		if (now)
			memcpy(now->driver, before->driver, sizeof(now->driver));
	}
	free(nics.at);
	return error ? fail("cannot list the interfaces: %s", netlink_reason(router->nl, error)) :
		       0;
}

int survey_interface(struct router *router, unsigned int ifindex)
{
	const struct interface *before = router_interface(router, ifindex);
	struct interface now;
	int error = interface_get(router->nl, ifindex, &now);

	if (error == -ENODEV) {
		interfaces_remove(&router->machine.interfaces, ifindex);
		return 0;
	}
	if (error)
		return fail("cannot read an interface: %s", netlink_reason(router->nl, error));
	if (before) {
		memcpy(now.driver, before->driver, sizeof(now.driver));
		now.in_other_domain = before->in_other_domain;
		now.other_domain = before->other_domain;
	}
	interfaces_put(&router->machine.interfaces, &now);
	return 0;
}

/* The service pair's egress hook is replaced last, so it has the last complete set of tables. */
static uint32_t live_program(const struct router *router)
{
	uint32_t program = 0;

	EACH(hook, router->hooks)
		if (hook->domain == router->domain && !hook->superseded && !hook->stray &&
		    (hook->egress ? hook->state.role == HOOK_SERVICE : !program))
			program = hook->program;
	return program;
}

int router_survey(struct router *router)
{
	uint32_t program;

	if (survey_interfaces(router))
		return -1;
	/* Otherwise an applied router would look like none. */
	if (!may_inspect_programs())
		return fail_errno(EPERM, "cannot look at the attached programs");
	hooks_find(router);
	EACH(hook, router->hooks) {
		struct interface *interface =
			interface_numbered(&router->machine.interfaces, hook->ifindex);

		if (hook_claims_elsewhere(router, hook)) {
			interface->in_other_domain = true;
			interface->other_domain = hook->domain;
		}
	}
	program = live_program(router);
	if (router->live && router->live->tc_id == program)
		return dataplane_refresh(router->live);
	dataplane_close(router->live);
	router->foreign = false;
	router->live = program ? dataplane_open(program, &router->foreign) : NULL;
	return program && !router->live && !router->foreign ? -1 : 0;
}

/* A copy that XDP sends where it cannot go is lost without a trace, so doubt means no. */
bool can_send_xdp(struct netlink *nl, const struct interface *interface)
{
	int takes = interface_takes_xdp(nl, interface->index);
	bool veth = interface_is(interface, "veth");
	struct interface peer;
	char driver[32];

	/* Many a NIC says that it can only once it has a program. */
	if (takes > 0 || (!takes && (veth || interface->xdp_program)))
		return takes;
	if (veth)
		return !interface_get_peer(nl, interface, &peer) &&
		       (peer.xdp == XDP_NATIVE ||
			(interface->lower_namespace < 0 && gro_get(peer.name) == 1));
	driver_get(interface->name, driver);
	return driver_named(driver);
}

void survey_port(struct router *router, struct interface *interface)
{
	const struct xdp_refusal *refusal =
		map_get(&router->xdp_refusals, &interface->index, sizeof(interface->index));
	struct interface listed = *interface;

	/* Asked for alone, it shows a change of carrier that the list does not yet. */
	interface_get(router->nl, interface->index, interface);
	interface->in_other_domain = listed.in_other_domain;
	interface->other_domain = listed.other_domain;
	interface->xdp_is_ours = xdp_program_is_ours(interface->xdp_program);
	interface->xdp_is_idle = xdp_program_is_idle(interface->xdp_program);
	interface->takes_xdp = can_send_xdp(router->nl, interface);
	interface->xdp_refusal = refusal && refusal->mtu == interface->mtu ? refusal->reason : NULL;
	if (!interface_is_nic(interface))
		return;
	driver_get(interface->name, interface->driver);
	interface->queues = queues_get(interface->name);
}

/* A host may have a thousand of these, for its containers. */
static bool is_containers(const struct router *router, const struct node *node,
			  const struct interface *interface)
{
	const struct hook *hook = hook_on(router, interface->index, false);

	if (!interface_is(interface, "veth") || interface->xdp_program)
		return false;
	if (hook)
		return hook->state.role == HOOK_EDGE &&
		       access_pattern(node, interface->name) != NONE;
	return switched_by(&router->machine, interface);
}

void survey_machine(struct router *router, const struct topology *topology, uint32_t node)
{
	addresses_get(router->nl, &router->machine.addresses);
	router->machine.softirqs_overlap = kernel_softirqs_overlap();
	router->machine.rp_filter = sysctl_get("ipv4", "all", "rp_filter");
	EACH(interface, router->machine.interfaces)
		if (topology && may_be_port(topology, node, interface) &&
		    !is_containers(router, &topology->nodes.at[node], interface))
			survey_port(router, interface);
}

bool inside_lab(void)
{
	struct netlink *nl = netlink_open();
	struct interface loopback;
	bool inside = nl && !interface_get(nl, 1, &loopback) && !strcmp(loopback.alias, LAB_ALIAS);

	netlink_close(nl);
	return inside;
}
