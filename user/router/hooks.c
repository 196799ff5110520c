#include "router/hooks.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dataplane/attach.h"
#include "dataplane/io.h"
#include "dataplane/programs.h"
#include "netlink/ethtool.h"
#include "service.h"
#include "util/log.h"

#define HANDLE 0xB1E700 /* of a filter; plus the domain */
#define FILTER_NAME "bier:"
#define MAX_PRIORITY 64
#define REMEMBERED_PROGRAMS 256

struct hook *hook_on(const struct router *router, unsigned int ifindex, bool egress)
{
	EACH(hook, router->hooks)
		if (hook->ifindex == ifindex && hook->egress == egress &&
		    hook->domain == router->domain && !hook->superseded)
			return hook;
	return NULL;
}

bool hook_claims_elsewhere(const struct router *router, const struct hook *hook)
{
	return hook->domain != router->domain && hook->state.role != HOOK_GUARD && !hook->stray &&
	       !hook->egress;
}

bool claimed_elsewhere(const struct router *router, unsigned int ifindex)
{
	EACH(hook, router->hooks)
		if (hook->ifindex == ifindex && hook_claims_elsewhere(router, hook))
			return true;
	return false;
}

bool hooks_can_advance(const struct router *router)
{
	EACH(hook, router->hooks)
		if (hook->domain == router->domain && !hook->superseded &&
		    (*hook->behind || !hook->tcx))
			return tcx_available();
	return false;
}

static const struct program_identity *identify(struct router *router, uint32_t program)
{
	bool added;
	struct program_identity *identity =
		map_put(&router->programs, &program, sizeof(program), sizeof(*identity), &added);

	if (added)
		*identity = program_identify(program);
	return identity;
}

/* Map layout 1 has no `hooks`. Its filters' names hold a role, letters for flags, and "@count". */
static struct hook_state state_in_name(const char *name)
{
	const char *count = strchr(name, '@');

	name += strlen(FILTER_NAME);
	return (struct hook_state){ (unsigned char)*name,
				    (strchr(name, 'q') ? MADE_QDISC : 0) |
					    (strchr(name, 'g') ? SET_GRO : 0) |
					    (strchr(name, 'm') ? SET_ALLMULTI : 0) |
					    (count ? COUNTS_DROPS : 0),
				    count ? strtoull(count + 1, NULL, 10) : 0 };
}

static void add_found(struct router *router, struct hook hook)
{
	const struct program_identity *identity = identify(router, hook.program);

	hook.stray = identity->namespace && identity->namespace != router->namespace;
	hook.state.role = HOOK_GUARD;
	if (hook.egress)
		hook.state.role = identity->kind == OUR_EGRESS ? HOOK_EDGE : HOOK_SERVICE;
	else if (identity->hooks_map && !hook.stray)
		hook_state_read(identity->hooks_map, hook.ifindex, &hook.state);
	else if (!hook.tcx)
		hook.state = state_in_name(hook.filter.name);
	EACH(earlier, router->hooks)
		hook.superseded |= earlier->ifindex == hook.ifindex &&
				   earlier->egress == hook.egress && earlier->domain == hook.domain;
	*PUSH(router->hooks) = hook;
}

/* tcx programs run before any filter. */
static void find_at(struct router *router, unsigned int ifindex, bool egress)
{
	struct hook hook = { .ifindex = ifindex, .egress = egress, .tcx = true };
	struct filters filters = { 0 };
	uint32_t ids[MAX_TCX_PROGRAMS];
	size_t count = tcx_list(ifindex, egress, ids);

	for (size_t i = 0; i < count; i++) {
		const struct program_identity *identity = identify(router, ids[i]);

		hook.program = ids[i];
		hook.domain = identity->domain;
		if (identity->kind != NOT_OURS)
			add_found(router, hook);
		else if (!*hook.behind)
			snprintf(hook.behind, sizeof(hook.behind), "%s (id %u)", identity->name,
				 ids[i]);
	}
	hook.tcx = false;
	filters_get(router->nl, ifindex, egress, &filters);
	EACH(filter, filters) {
		hook.filter = *filter;
		hook.program = filter->program;
		hook.domain = filter->handle - HANDLE;
		if (hook.domain <= MAX_DOMAIN &&
		    !strncmp(filter->name, FILTER_NAME, strlen(FILTER_NAME)))
			add_found(router, hook);
		else if (!*hook.behind)
			snprintf(hook.behind, sizeof(hook.behind), "a filter of priority %u",
				 filter->priority);
	}
	free(filters.at);
}

bool hooks_find_on(struct router *router, const struct interface *interface)
{
	size_t before = router->hooks.count;

	if (interface->ethernet || interface->raw_ip)
		find_at(router, interface->index, false);
	if (router->hooks.count > before)
		find_at(router, interface->index, true);
	return router->hooks.count > before;
}

void hooks_find(struct router *router)
{
	if (map_count(&router->programs) > REMEMBERED_PROGRAMS)
		map_free(&router->programs);
	router->hooks.count = 0;
	EACH(interface, router->machine.interfaces)
		hooks_find_on(router, interface);
}

static bool in_place(struct router *router, const struct hook *hook)
{
	struct filters filters = { 0 };
	uint32_t ids[MAX_TCX_PROGRAMS];
	size_t count = hook->tcx ? tcx_list(hook->ifindex, hook->egress, ids) : 0;
	bool found = false;

	for (size_t i = 0; i < count && !found && identify(router, ids[i])->kind != NOT_OURS; i++)
		found = ids[i] == hook->program;
	if (!hook->tcx)
		filters_get(router->nl, hook->ifindex, hook->egress, &filters);
	EACH(filter, filters)
		found |= filter->program == hook->program;
	free(filters.at);
	return found;
}

bool hooks_disturbed(struct router *router)
{
	EACH(hook, router->hooks)
		if (hook->domain == router->domain && router_interface(router, hook->ifindex) &&
		    !in_place(router, hook))
			return true;
	return false;
}

static int filter_replace(struct router *router, struct hook *hook, uint32_t program, bool replace)
{
	int fd = program_open(program);
	int error = fd < 0 ? fd :
			     filter_put(router->nl, hook->ifindex, hook->egress, &hook->filter, fd,
					replace);

	if (fd >= 0)
		close(fd);
	return error;
}

/* A priority that another kind of filter has is not to be had. */
static int filter_add(struct router *router, struct hook *hook)
{
	int error = clsact_add(router->nl, hook->ifindex);

	if (!error)
		hook->state.flags |= MADE_QDISC;
	else if (error != -EEXIST)
		return error;
	hook->filter = (struct filter){ .handle = HANDLE + router->domain, .name = FILTER_NAME };
	do {
		hook->filter.priority++;
		error = filter_replace(router, hook, hook->program, false);
	} while (error == -EINVAL && hook->filter.priority < MAX_PRIORITY);
	return error;
}

static int store_state(const struct hook *hook, const struct dataplane *dp)
{
	return hook->egress ? 0 : hook_state_write(dp, hook->ifindex, &hook->state);
}

/* A program that is behind another tool's cannot move, so a new one goes in front of both. */
static int attach(struct router *router, struct hook *hook, struct hook *old,
		  const struct dataplane *dp)
{
	bool replaces = old && old->tcx == hook->tcx && !(old->tcx && *old->behind);
	int error;

	if (hook->tcx)
		error = tcx_attach(hook->ifindex, hook->egress, hook->program,
				   replaces ? old->program : 0);
	else if (replaces)
		error = filter_replace(router, hook, hook->program, true);
	else
		error = filter_add(router, hook) ?: store_state(hook, dp);
	if (error)
		return error;
	hook->added = !replaces;
	hook->replaced = replaces ? old->program : 0;
	if (old && !replaces)
		old->superseded = true;
	*(replaces ? old : PUSH(router->hooks)) = *hook;
	return 0;
}

const char *hook_put(struct router *router, const struct interface *interface, bool egress,
		     enum hook_role role, const struct dataplane *dp)
{
	struct hook *old = hook_on(router, interface->index, egress);
	struct hook hook = { .ifindex = interface->index,
			     .domain = router->domain,
			     .egress = egress,
			     .program = egress && role == HOOK_EDGE ? dp->control.egress_program :
								      dp->tc_id,
			     .tcx = dp->params.features & FEATURE_TCX };
	/* A NIC passes on only the groups that this machine has joined. */
	bool allmulti = role == HOOK_EDGE && !egress && !(interface->flags & IFF_ALLMULTI);
	bool attached = old && old->program == hook.program;
	int error;

	if (attached && old->state.role == role && !allmulti)
		return NULL;
	if (old) {
		hook.filter = old->filter;
		hook.state = old->state;
	}
	hook.state.role = role;
	hook.state.flags |= allmulti ? SET_ALLMULTI : 0;
	error = store_state(&hook, dp);
	if (!error && attached)
		old->state = hook.state;
	else if (!error)
		error = attach(router, &hook, old, dp);
	if (!hook.tcx && (error == -ENOENT || error == -EOPNOTSUPP))
		return "this kernel lacks the modules sch_ingress and cls_bpf";
	if (error)
		return hook.tcx ? strerror(-error) : netlink_reason(router->nl, error);
	if (allmulti)
		interface_change(router->nl, interface->index,
				 (struct interface_change){ .set_flags = IFF_ALLMULTI });
	return NULL;
}

void hooks_undo(struct router *router)
{
	for (size_t i = router->hooks.count; i--;) {
		struct hook *hook = &router->hooks.at[i];

		if (hook->added)
			hook_remove(router, hook);
		else if (hook->replaced && hook->tcx)
			tcx_attach(hook->ifindex, hook->egress, hook->replaced, hook->program);
		else if (hook->replaced)
			filter_replace(router, hook, hook->replaced, true);
	}
}

void hooks_sweep(const struct router *router, const struct dataplane *dp)
{
	size_t count;
	uint32_t *ifindexes = hash_keys(dp, MAP_HOOKS, sizeof(*ifindexes), &count);

	for (size_t i = 0; i < count; i++)
		if (!hook_on(router, ifindexes[i], false))
			hook_state_remove(dp, ifindexes[i]);
	free(ifindexes);
}

/* XDP passes no qdisc, so what that drops is ours only if TC sends unseen. */
static uint64_t device_drops(const struct router *router, const struct interface *interface,
			     uint32_t flags)
{
	char driver[32] = "";

	if (interface_is_nic(interface))
		driver_get(interface->name, driver);
	return interface->tx_dropped + ring_drops_get(interface->name, driver_named(driver)) +
	       (flags & COUNTS_QUEUE ? qdisc_drops(router->nl, interface->index) : 0);
}

/* Not from the survey: a device drops what the machine sends while it gets a qdisc or XDP. */
void hook_count_drops(struct router *router, unsigned int ifindex, bool by_xdp,
		      const struct dataplane *dp)
{
	struct hook *hook = hook_on(router, ifindex, false);
	/* Without `native`, a packet is its own last copy, and a redirect reports no failure. */
	bool unseen = (dp->params.features & (FEATURE_NIC | FEATURE_NATIVE)) == FEATURE_NIC &&
		      (ifindex == dp->params.local || ifindex == dp->params.service_a);
	uint32_t flags = (by_xdp || unseen ? COUNTS_DROPS : 0) | (unseen ? COUNTS_QUEUE : 0);
	struct interface now;

	if (!hook || (hook->state.flags & (COUNTS_DROPS | COUNTS_QUEUE)) == flags ||
	    interface_get(router->nl, ifindex, &now))
		return;
	hook->state.flags = (hook->state.flags & ~(COUNTS_DROPS | COUNTS_QUEUE)) | flags;
	hook->state.drops_before = device_drops(router, &now, flags);
	store_state(hook, dp);
}

uint64_t hook_drops(const struct router *router, const struct hook *hook)
{
	const struct interface *interface = router_interface(router, hook->ifindex);
	uint64_t drops;

	if (!interface || hook->superseded || !(hook->state.flags & COUNTS_DROPS))
		return 0;
	drops = device_drops(router, interface, hook->state.flags);
	/* A qdisc that has taken another's place counts from 0. */
	if (drops < hook->state.drops_before && (hook->state.flags & COUNTS_QUEUE))
		return qdisc_drops(router->nl, interface->index);
	return drops - MIN(drops, hook->state.drops_before);
}

/*
 * A reset takes the carrier down, and with it routes and neighbours that the next plan goes by. If
 * a plan could undo the attaching, that would go on for ever.
 */
int hook_end_xdp(const struct interface *interface, bool may_reset)
{
	struct interface device = *interface;
	int error;

	if (!xdp_program_is_ours(device.xdp_program))
		return 0;
	driver_get(device.name, device.driver);
	if (!may_reset && xdp_resets(&device) &&
	    (xdp_program_is_idle(device.xdp_program) ||
	     !xdp_make_idle(device.index, device.xdp_program)))
		return 0;
	error = xdp_detach(device.index, device.xdp_program);
	return error && error != -ENODEV ?
		       fail_errno(error, "cannot take XDP off %s", device.name) :
		       0;
}

/* A veth takes its peer's XDP frames only while it has XDP or GRO, and the peer would not notice.
 */
int hook_drop_xdp(struct router *router, const struct interface *interface, bool needs_gro,
		  bool may_reset, const struct dataplane *dp)
{
	struct hook *hook = hook_on(router, interface->index, false);
	bool has_xdp = xdp_program_is_ours(interface->xdp_program), set_gro;
	uint32_t flags;

	if (!hook)
		return hook_end_xdp(interface, may_reset);
	flags = hook->state.flags;
	flags |= interface_is(interface, "veth") && (has_xdp || needs_gro) ? NEEDS_GRO : 0;
	set_gro = (flags & NEEDS_GRO) && !gro_requested(interface->name);
	flags |= set_gro ? SET_GRO : 0;
	if (flags != hook->state.flags) {
		hook->state.flags = flags;
		store_state(hook, dp);
	}
	if (set_gro)
		gro_set(interface->name, true);
	return hook_end_xdp(interface, may_reset);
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

static bool still_hooked(const struct router *router, unsigned int ifindex)
{
	EACH(hook, router->hooks)
		if (hook->ifindex == ifindex && !hook->egress && hook->domain == router->domain)
			return true;
	return false;
}

static int undo_settings(struct router *router, const struct interface *interface, uint32_t flags)
{
	if (!claimed_elsewhere(router, interface->index) && hook_end_xdp(interface, false))
		return -1;
	if (flags & SET_GRO)
		gro_set(interface->name, false);
	if (flags & SET_ALLMULTI)
		interface_change(router->nl, interface->index,
				 (struct interface_change){ .clear_flags = IFF_ALLMULTI });
	return 0;
}

/* A qdisc that tcx has made needless stays until then too, as a device pauses to give one up. */
int hook_remove(struct router *router, struct hook *hook)
{
	const struct interface *interface = router_interface(router, hook->ifindex);
	struct hook gone = *hook;
	bool last;
	int error;

	*hook = router->hooks.at[--router->hooks.count];
	last = !gone.egress && !still_hooked(router, gone.ifindex);
	if (!interface)
		return 0;
	if (last && undo_settings(router, interface, gone.state.flags))
		return -1;
	error = gone.tcx ? tcx_detach(gone.ifindex, gone.egress, gone.program) :
			   filter_delete(router->nl, gone.ifindex, gone.egress, &gone.filter);
	if (error && error != -ENODEV)
		return fail_errno(error, "cannot take the TC program off %s", interface->name);
	if (last && (gone.state.flags & MADE_QDISC) && !has_filters(router, gone.ifindex))
		clsact_delete(router->nl, gone.ifindex);
	return 0;
}
