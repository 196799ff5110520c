#include "router/hooks.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "netlink/ethtool.h"
#include "pipe.h"
#include "util/log.h"

#define HANDLE 0xB1E700 /* plus the domain */
#define NAME "bier:"
#define MAX_PRIORITY 64

const char *const datapath_names[] = { "auto", "xdp", "tc", NULL };

struct device_name device_name(const char *format, unsigned int domain)
{
	struct device_name name;

	snprintf(name.s, sizeof(name.s), format, domain);
	return name;
}

const struct interface *router_device(const struct router *router, const char *format)
{
	return interface_named(&router->interfaces, device_name(format, router->domain).s);
}

struct router *router_open(unsigned int domain)
{
	struct netlink *nl = netlink_open();
	struct router *router;

	if (!nl)
		return NULL;
	router = xcalloc(1, sizeof(*router));
	router->nl = nl;
	router->domain = domain;
	return router;
}

void router_close(struct router *router)
{
	if (!router)
		return;
	dataplane_close(router->live);
	netlink_close(router->nl);
	map_free(&router->neighbors);
	free(router->interfaces.at);
	free(router->hooks.at);
	free(router);
}

bool inside_lab(void)
{
	struct netlink *nl = netlink_open();
	struct interface loopback;
	bool inside = nl && !interface_get(nl, 1, &loopback) && !strcmp(loopback.alias, LAB_ALIAS);

	netlink_close(nl);
	return inside;
}

struct hook *hook_on(const struct router *router, unsigned int ifindex, bool egress)
{
	EACH(hook, router->hooks)
		if (hook->ifindex == ifindex && hook->egress == egress &&
		    hook->domain == router->domain)
			return hook;
	return NULL;
}

char hook_role(const struct hook *hook)
{
	return hook->filter.name[strlen(NAME)];
}

static bool hook_did(const struct hook *hook, char what)
{
	return strchr(hook->filter.name + strlen(NAME), what);
}

const struct hook *claimed_elsewhere(const struct router *router, unsigned int ifindex)
{
	EACH(hook, router->hooks)
		if (hook->ifindex == ifindex && hook->domain != router->domain &&
		    hook_role(hook) != HOOK_GUARD)
			return hook;
	return NULL;
}

static void find_hooks(struct router *router, unsigned int ifindex, bool egress)
{
	struct filters filters = { 0 };

	filters_get(router->nl, ifindex, egress, &filters);
	EACH(filter, filters)
		if (filter->handle - HANDLE <= MAX_DOMAIN &&
		    !strncmp(filter->name, NAME, strlen(NAME)))
			*PUSH(router->hooks) =
				(struct hook){ ifindex, filter->handle - HANDLE, egress, *filter };
	free(filters.at);
}

/* The pipe's egress hook is replaced last, so it has the last complete set of tables. */
static uint32_t live_program(const struct router *router)
{
	uint32_t program = 0;

	EACH(hook, router->hooks)
		if (hook->domain == router->domain && (!program || hook->egress))
			program = hook->filter.program;
	return program;
}

int router_survey(struct router *router)
{
	int error = interfaces_get(router->nl, &router->interfaces);
	const struct interface *pipe = router_device(router, PIPE_B);
	uint32_t program;

	if (error)
		return fail("cannot list the interfaces: %s", netlink_reason(router->nl, error));
	router->hooks.count = 0;
	EACH(interface, router->interfaces)
		if (interface->ethernet)
			find_hooks(router, interface->index, false);
	if (pipe)
		find_hooks(router, pipe->index, true);
	program = live_program(router);
	if (router->live && router->live->tc_id == program)
		return dataplane_refresh(router->live);
	dataplane_close(router->live);
	router->foreign = false;
	router->live = program ? dataplane_open(program, &router->foreign) : NULL;
	return program && !router->live && !router->foreign ? -1 : 0;
}

static void note(struct filter *filter, char what)
{
	size_t length = strlen(filter->name);

	if (!strchr(filter->name + strlen(NAME), what) && length + 1 < sizeof(filter->name))
		filter->name[length] = what;
}

/* First in line if it can be: an earlier filter could end the packet's way before we see it. */
static int attach_first(struct router *router, const struct interface *interface, struct hook *hook,
			int program)
{
	int error = clsact_add(router->nl, interface->index);

	if (!error)
		note(&hook->filter, MADE_QDISC);
	else if (error != -EEXIST)
		return error;
	do {
		hook->filter.priority++;
		error = filter_put(router->nl, interface->index, hook->egress, &hook->filter,
				   program, false);
	} while (error == -EINVAL && hook->filter.priority < MAX_PRIORITY);
	if (!error && hook->filter.priority > 1)
		log_warning("%s has other TC filters ahead of bier's; they must let BIER packets "
			    "continue",
			    interface->name);
	return error;
}

int hook_put(struct router *router, const struct interface *interface, bool egress, char role,
	     const struct dataplane *dp)
{
	struct hook *old = hook_on(router, interface->index, egress);
	struct hook hook = { interface->index,
			     router->domain,
			     egress,
			     { .handle = HANDLE + router->domain, .name = NAME } };
	/* A NIC passes on only the groups that this machine has joined. */
	bool allmulti = role == HOOK_EDGE && !(interface->flags & IFF_ALLMULTI);
	int error;

	if (old && old->filter.program == dp->tc_id && hook_role(old) == role && !allmulti)
		return 0;
	if (old)
		hook = *old;
	hook.filter.name[strlen(NAME)] = role;
	hook.filter.program = dp->tc_id;
	if (allmulti)
		note(&hook.filter, SET_ALLMULTI);
	error = old ? filter_put(router->nl, interface->index, egress, &hook.filter, dp->tc, true) :
		      attach_first(router, interface, &hook, dp->tc);
	if (error == -ENOENT || error == -EOPNOTSUPP)
		return fail("cannot attach to %s: this kernel lacks TC BPF; load the modules "
			    "sch_ingress and cls_bpf",
			    interface->name);
	if (error)
		return fail("cannot attach to %s: %s", interface->name,
			    netlink_reason(router->nl, error));
	*(old ? old : PUSH(router->hooks)) = hook;
	if (allmulti)
		interface_change(router->nl, interface->index,
				 (struct interface_change){ .set_flags = IFF_ALLMULTI });
	return 0;
}

/* Not from the survey: the device dropped what the machine sent while it got its qdisc. */
void hook_count_drops(struct router *router, unsigned int ifindex, const struct dataplane *dp)
{
	struct hook *hook = hook_on(router, ifindex, false);
	struct interface now;
	size_t length;

	if (!hook || hook_did(hook, DROPS_BEFORE) || interface_get(router->nl, ifindex, &now))
		return;
	length = strlen(hook->filter.name);
	snprintf(hook->filter.name + length, sizeof(hook->filter.name) - length, "%c%" PRIu64,
		 DROPS_BEFORE, now.tx_dropped);
	filter_put(router->nl, ifindex, false, &hook->filter, dp->tc, true);
}

uint64_t hook_drops(const struct router *router, const struct hook *hook)
{
	const struct interface *interface = interface_numbered(&router->interfaces, hook->ifindex);
	const char *mark = strchr(hook->filter.name, DROPS_BEFORE);
	uint64_t before = mark ? strtoull(mark + 1, NULL, 10) : UINT64_MAX;

	return interface ? interface->tx_dropped - MIN(interface->tx_dropped, before) : 0;
}

/* TC counts its own failed copies. */
static void stop_counting_drops(struct router *router, struct hook *hook,
				const struct dataplane *dp)
{
	char *mark = strchr(hook->filter.name, DROPS_BEFORE), *rest;

	if (!mark)
		return;
	rest = mark + 1 + strspn(mark + 1, "0123456789");
	memmove(mark, rest, strlen(rest) + 1);
	filter_put(router->nl, hook->ifindex, false, &hook->filter, dp->tc, true);
}

static int remove_xdp(const struct interface *interface)
{
	int error = xdp_program_is_ours(interface->xdp_program) ?
			    xdp_restore(interface->index, 0, interface->xdp_program) :
			    0;

	return error && error != -ENODEV ?
		       fail_errno(error, "cannot take XDP off %s", interface->name) :
		       0;
}

/*
 * A veth takes its peer's XDP frames only while it has XDP or GRO, and the peer
 * would not notice.
 */
int hook_drop_xdp(struct router *router, const struct interface *interface,
		  const struct dataplane *dp)
{
	struct hook *hook = hook_on(router, interface->index, false);

	if (hook)
		stop_counting_drops(router, hook, dp);
	if (!xdp_program_is_ours(interface->xdp_program))
		return 0;
	/* Older kernels show GRO as on for as long as XDP is attached. */
	if (hook && !strcmp(interface->kind, "veth") &&
	    (gro_get(interface->name) != 1 || !kernel_at_least(6, 8))) {
		note(&hook->filter, SET_GRO);
		filter_put(router->nl, interface->index, false, &hook->filter, dp->tc, true);
		gro_set(interface->name, true);
	}
	return remove_xdp(interface);
}

static bool has_filters(struct router *router, unsigned int ifindex)
{
	struct filters in = { 0 }, out = { 0 };
	bool any = filters_get(router->nl, ifindex, false, &in) ||
		   filters_get(router->nl, ifindex, true, &out) || in.count || out.count;

	free(in.at);
	free(out.at);
	return any;
}

int hook_remove(struct router *router, struct hook *hook)
{
	const struct interface *interface = interface_numbered(&router->interfaces, hook->ifindex);
	struct hook gone = *hook;
	int error;

	*hook = router->hooks.at[--router->hooks.count];
	if (!interface)
		return 0;
	if (!claimed_elsewhere(router, gone.ifindex) && remove_xdp(interface))
		return -1;
	if (hook_did(&gone, SET_GRO))
		gro_set(interface->name, false);
	if (hook_did(&gone, SET_ALLMULTI))
		interface_change(router->nl, gone.ifindex,
				 (struct interface_change){ .clear_flags = IFF_ALLMULTI });
	error = filter_delete(router->nl, gone.ifindex, gone.egress, &gone.filter);
	if (error && error != -ENODEV)
		return fail("cannot take the filter off %s: %s", interface->name,
			    netlink_reason(router->nl, error));
	if (hook_did(&gone, MADE_QDISC) && !has_filters(router, gone.ifindex))
		clsact_delete(router->nl, gone.ifindex);
	return 0;
}
