/* Applying a topology. At every step the attached programs have one whole set of tables, old or
 * new, so the process may be killed anywhere. */
#include <stdlib.h>
#include <string.h>

#include "pipe.h"
#include "router/devices.h"
#include "router/plan.h"
#include "util/log.h"

static bool any_link_down(const struct plan *plan)
{
	EACH(arc, plan->self->arcs)
		if (plan->link_down && plan->link_down[arc->link])
			return true;
	return false;
}

/*
 * Everything that the file or the machine can be wrong about is found out here,
 * before any change.
 */
static int prepare(struct plan *plan)
{
	struct underlay underlay = { .route = kernel_route, .context = plan };
	const struct dataplane *live = plan->router->live;
	struct notes old_notes = { 0 };

	if (plan_ports(plan))
		return -1;
	underlay.link_down = any_link_down(plan) ? plan->link_down : NULL;
	plan->tables = tables_compute(plan->topology, plan->request->node, NULL, &underlay);
	if (!plan->tables || plan_next_hops(plan))
		return -1;
	plan->joins = plan->request->joins ? plan->request->joins : &plan->own_joins;
	if (live && !plan->request->joins && plan->topology->overlay.igmp)
		joins_load(plan->joins, live, 0);
	if (live && notes_read(live, &old_notes))
		notes_free(&old_notes);
	notes_start(&plan->notes, &old_notes, plan->topology);
	notes_free(&old_notes);
	plan_describe(plan); /* for its size; again once the paths are settled */
	image_assign_traffic(plan->tables, &plan->wiring, &plan->notes);
	return 0;
}

/* New programs start with XDP switched off, so attaching them changes nothing but the path. */
static int attach_xdp(struct plan *plan)
{
	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);
		char reason[128];

		if (!port->xdp_receive || interface->xdp_program == plan->dp->control.xdp_program)
			continue;
		port->xdp_before = interface->xdp_program;
		port->xdp_changed =
			!xdp_attach(port->ifindex, plan->dp->xdp, port->xdp_before, reason);
		if (port->xdp_changed)
			continue;
		if (plan->request->datapath == DATAPATH_XDP && !plan->request->quick)
			return fail("no native XDP on %s: %s; use --datapath auto", port->name,
				    reason);
		port->xdp_receive = false;
		port_refuse_xdp(port, "%s", reason);
	}
	return 0;
}

static int write_spare_bank(struct plan *plan, struct config *config)
{
	const struct dataplane *live = plan->router->live;
	struct dataplane *dp = plan->dp;
	bool keep_flows = plan->request->keep_flows && live && dp == live;

	*config = plan->wiring.config;
	config->generation = live ? live->config.generation + 1 : 1;
	/* The listeners' entries name edges by position, so a new interface needs them anew. */
	for (int edge = 0; edge < MAX_EDGES; edge++)
		keep_flows &= config->edge[edge].ifindex == dp->config.edge[edge].ifindex;
	config->flow_epoch = keep_flows ? dp->config.flow_epoch : config->generation;
	plan_describe(plan);
	if (spare_reclaim(dp))
		return -1;
	/* If we die from here on, the next run sweeps up our flows. */
	dp->control.spare_idle = 0;
	if (control_write(dp) || image_write(dp, plan->tables, &plan->wiring, &plan->notes, config))
		return -1;
	return keep_flows ? 0 :
			    flows_write_all(plan->joins,
					    &(struct flow_target){ dp, config, plan->topology,
								   plan->request->node });
}

static int switch_banks(struct dataplane *dp, const struct config *config)
{
	dp->control.bank = !dp->control.bank;
	dp->config = *config;
	return control_write(dp);
}

static int attach_tc(struct plan *plan)
{
	struct router *router = plan->router;
	const struct interface *pipe = router_device(router, PIPE_B);

	if (!pipe || !router_device(router, PIPE_A) ||
	    (plan->wants_local && !router_device(router, LOCAL_PEER)))
		return fail("bier's own devices were removed meanwhile; apply again");
	/* A device drops what it sends while it gets a qdisc: do that before any table uses it. */
	EACH(port, plan->ports)
		if (port->ifindex && !port->hooked_before &&
		    hook_put(router, port_interface(plan, port), false, port->role, plan->dp))
			return -1;
	if (hook_put(router, router_device(router, PIPE_A), false, HOOK_PIPE, plan->dp) ||
	    hook_put(router, pipe, false, HOOK_PIPE, plan->dp) ||
	    (plan->wants_local &&
	     hook_put(router, router_device(router, LOCAL_PEER), false, HOOK_PIPE, plan->dp)))
		return -1;
	EACH(port, plan->ports)
		if (port->ifindex &&
		    hook_put(router, port_interface(plan, port), false, port->role, plan->dp))
			return -1;
	return hook_put(router, pipe, true, HOOK_PIPE, plan->dp);
}

static void undo(struct plan *plan)
{
	struct router *router = plan->router;

	EACH(port, plan->ports) {
		struct hook *hook = hook_on(router, port->ifindex, false);

		if (port->xdp_changed)
			xdp_restore(port->ifindex, port->xdp_before, plan->dp->control.xdp_program);
		if (hook && !port->hooked_before)
			hook_remove(router, hook);
	}
	for (size_t i = 0; router->live && i < router->hooks.count; i++) {
		const struct hook *hook = &router->hooks.at[i];
		const struct interface *interface =
			interface_numbered(&router->interfaces, hook->ifindex);

		if (hook->domain == router->domain && interface)
			hook_put(router, interface, hook->egress, hook_role(hook), router->live);
	}
	if (plan->made_local)
		pair_remove(router, LOCAL_DEVICE);
	if (plan->made_relay)
		pair_remove(router, RELAY_IN);
	if (plan->made_pipe)
		pair_remove(router, PIPE_A);
}

/*
 * Programs that are already attached switch by their bank;
 * new ones by taking the old ones' places.
 */
static int commit(struct plan *plan)
{
	const struct interface *local;
	struct router *router = plan->router;
	unsigned int mtu = plan->wiring.config.mtu;
	struct config config;

	if (pipe_ensure(router, &plan->made_pipe) ||
	    (plan->wants_local && local_ensure(router, mtu, &plan->made_local)))
		return -1;
	EACH(port, plan->ports)
		if (port->ifindex && !port_interface(plan, port))
			return fail("%s was removed meanwhile; apply again", port->name);
	plan_wiring(plan);
	plan->dp = plan_dataplane(plan);
	if (!plan->dp || attach_xdp(plan))
		return -1;
	plan_xdp_send(plan);
	if (write_spare_bank(plan, &config))
		return -1;
	/* Programs must stop sending what will no longer fit before the tables stop taking it. */
	local = router_device(router, LOCAL_DEVICE);
	if (plan->wants_local && local && local->mtu > mtu)
		interface_change(router->nl, local->index, (struct interface_change){ .mtu = mtu });
	if (plan->dp == router->live)
		return attach_tc(plan) || switch_banks(plan->dp, &config) ? -1 : 0;
	return switch_banks(plan->dp, &config) || attach_tc(plan) ? -1 : 0;
}

static bool still_used(const struct plan *plan, const struct hook *hook)
{
	EACH(port, plan->ports)
		if (port->ifindex == hook->ifindex)
			return true;
	return hook->domain != plan->router->domain || hook_role(hook) == HOOK_PIPE;
}

/* The old programs' packets leave the relay and the egress batches before any new one enters. */
static int start_xdp(struct router *router, struct dataplane *dp)
{
	const struct interface *relay = router_device(router, RELAY_OUT);
	char reason[128];

	if (relay && !dp->control.xdp &&
	    (wait_for_packets(dp) || relay_drain(dp, 0) || relay_drain(dp, 1)))
		return -1;
	if (!dp->shape.relay_out && pair_remove(router, RELAY_IN) < 0)
		return -1;
	if (dp->shape.relay_out && relay && relay->xdp_program != dp->control.xdp_program &&
	    xdp_attach(relay->index, dp->xdp, relay->xdp_program, reason))
		return fail("cannot attach XDP to %s: %s; use --datapath tc", relay->name, reason);
	if (!dp->shape.xdp || dp->control.xdp)
		return 0;
	if (wait_for_packets(dp))
		return -1;
	dp->control.xdp = 1;
	return control_write(dp);
}

static int tidy(struct plan *plan)
{
	struct router *router = plan->router;
	struct dataplane *dp = plan->dp;
	int error = 0;

	EACH(port, plan->ports)
		if (port->xdp_receive)
			hook_count_drops(router, port->ifindex, dp);
		else if (port->ifindex && port->role != HOOK_GUARD)
			error |= hook_drop_xdp(router, port_interface(plan, port), dp);
	/* Not before the old tables' last packets have left by the interface. */
	for (size_t i = router->hooks.count; i--;)
		if (!still_used(plan, &router->hooks.at[i]))
			error |= spare_reclaim(dp) || hook_remove(router, &router->hooks.at[i]) ?
					 -1 :
					 0;
	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);

		if (interface && port->role == HOOK_GUARD &&
		    xdp_program_is_ours(interface->xdp_program))
			xdp_restore(port->ifindex, 0, interface->xdp_program);
	}
	error |= start_xdp(router, dp);
	if (!plan->wants_local)
		return pair_remove(router, LOCAL_DEVICE) < 0 ? -1 : error;
	return error |
	       local_configure(router, dp->config.mtu, &plan->self->prefix, !plan->request->quick);
}

int router_apply(struct router *router, const struct apply_request *request)
{
	struct plan plan = { .router = router,
			     .request = request,
			     .topology = request->topology,
			     .self = &request->topology->nodes.at[request->node] };
	int error = router_survey(router) || prepare(&plan) ? -1 : 0;

	if (!error && commit(&plan)) {
		undo(&plan);
		error = -1;
		if (plan.dp != router->live)
			dataplane_close(plan.dp);
	} else if (!error) {
		if (plan.dp != router->live)
			dataplane_close(router->live);
		router->live = plan.dp;
		router->uses_routes = plan.uses_routes;
		error = tidy(&plan);
	}
	joins_free(&plan.own_joins);
	notes_free(&plan.notes);
	tables_free(plan.tables);
	free(plan.wiring.ports.at);
	free(plan.ports.at);
	arena_free(&plan.arena);
	return error;
}
