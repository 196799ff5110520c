/*
 * Commits a plan. At every step the attached programs have one whole set of tables, old or new, so
 * the process may be killed anywhere.
 */
#include "router/apply.h"

#include "dataplane/attach.h"
#include "dataplane/banks.h"
#include "dataplane/image.h"
#include "dataplane/io.h"
#include "dataplane/load.h"
#include "dataplane/portsets.h"
#include "dataplane/programs.h"
#include "dataplane/retire.h"
#include "plan/datapath.h"
#include "plan/guard.h"
#include "plan/ports.h"
#include "plan/settings.h"
#include "router/describe.h"
#include "router/devices.h"
#include "router/fit.h"
#include "router/health.h"
#include "router/hooks.h"
#include "router/local.h"
#include "router/survey.h"
#include "service.h"
#include "util/log.h"

#define LOGGED_PROBLEMS 10
#define FIRST_MTU 1280 /* of a local device that is made before the plan */

/* Logs the problems that stop the update, if there are any. */
static int refuse(const struct update *update)
{
	size_t count = 0;

	EACH(problem, update->plan.problems.list)
		if (update_stopped_by(update, problem) && count++ < LOGGED_PROBLEMS)
			log_error("%s; %s", problem->message, problem->remedy);
	return count ? -1 : 0;
}

/* The agent says each thing once, for as long as it lasts. */
static void warn(struct update *update)
{
	struct router *router = update->router;
	size_t count = 0;

	EACH(problem, update->plan.problems.list)
		if (problem->gravity > ADVICE &&
		    (!update->request->same_file ||
		     !problems_have(&router->problems, problem->message)) &&
		    count++ < LOGGED_PROBLEMS)
			log_warning("%s; %s", problem->message, problem->remedy);
	if (count > LOGGED_PROBLEMS)
		log_info("%zu more warnings; `bier doctor` lists them", count - LOGGED_PROBLEMS);
	problems_free(&router->problems);
	router->problems = update->plan.problems;
	update->plan.problems = (struct problems){ 0 };
}

/*
 * The kernel finds a route for an IPv4 source only if the machine has that address. So where a rule
 * goes by a prefix that only the local device will have, that device comes before the plan.
 */
static int provide_source(struct update *update)
{
	const struct plan_request *request = &update->request->plan;
	const struct ip *prefix = node_own_address(&request->topology->nodes.at[request->node]);
	struct router *router = update->router;
	struct problems ignored = { 0 };

	if (!ip_is_v4(prefix) || router_device(router, LOCAL_DEVICE) ||
	    !rule_for_source(router->nl, prefix) ||
	    !wants_local_device(request->topology, request->node))
		return 0;
	survey_machine(router, NULL, 0);
	if (machine_has_address(&router->machine, prefix))
		return 0;
	if (local_ensure(router, FIRST_MTU, &update->made_local))
		return -1;
	local_set_addresses(router, prefix, 0, &ignored);
	problems_free(&ignored);
	return router_survey(router);
}

static int make_devices(struct update *update)
{
	struct router *router = update->router;
	struct plan *plan = &update->plan;

	/* An earlier release left offloads on that the NIC's packets need off. */
	if (plan->nic && !local_nic(router))
		devices_mend(router);
	if (service_ensure(router, &update->made_service) ||
	    (plan_has_local_pair(plan) &&
	     local_ensure(router, plan->local_mtu, &update->made_local)))
		return -1;
	return update_check_ports(update);
}

static void attach_xdp_to(struct update *update, struct port *port,
			  const struct interface *interface)
{
	struct xdp_refusal refusal = { .mtu = interface->mtu };

	if (!xdp_attach(port->ifindex, update->dp->control.xdp_program, interface->xdp_program,
			refusal.reason)) {
		*PUSH(update->xdp_changes) =
			(struct xdp_change){ port->ifindex, interface->xdp_program };
		return;
	}
	*(struct xdp_refusal *)map_put(&update->router->xdp_refusals, &port->ifindex,
				       sizeof(port->ifindex), sizeof(refusal), NULL) = refusal;
	refuse_xdp(&update->plan, port, refusal.reason);
}

static bool has_slot(const void *context, const struct port *port)
{
	const struct load_params *params = context;

	if (port_is_shared(port))
		return params_share(params, port->ifindex);
	return params->ports < MAX_PORTS || params_port(params, port->ifindex) < MAX_PORTS;
}

/* New programs start with XDP switched off, so attaching them changes nothing but the path. */
static void attach_xdp(struct update *update)
{
	struct router *router = update->router;

	EACH(port, update->plan.ports) {
		struct interface *interface =
			interface_numbered(&router->machine.interfaces, port->ifindex);

		if (!port->xdp_receive || !interface)
			continue;
		if (interface->xdp_program != update->dp->control.xdp_program)
			attach_xdp_to(update, port, interface);
		/* The program may have changed what the driver can send. */
		survey_port(router, interface);
	}
	plan_drop_idle_xdp(&update->plan);
	plan_xdp_send(&update->plan, has_slot, &update->dp->params);
}

static struct config next_config(struct update *update)
{
	struct edges *edges = &update->plan.wiring.edges;
	const struct dataplane *live = update->router->live;
	struct config config = update->plan.wiring.config;
	bool keep_flows = update->request->same_file && live && update->dp == live;

	config.generation = live ? live->config.generation + 1 : 1;
	/* The listeners' entries name edges by number, so a new interface needs them anew. */
	keep_flows &= edges_alike(edges, &update->dp->edges);
	EACH(edge, *edges)
		edge->standby =
			join_find(update->joins, &(struct join){ .kind = JOIN_STANDBY,
								 .who = edge->ifindex }) != NULL;
	edges_configure(edges, &config);
	config.flow_epoch = keep_flows ? live->config.flow_epoch : config.generation;
	return config;
}

static int write_spare_bank(struct update *update, struct config *config)
{
	const struct plan *plan = &update->plan;
	struct dataplane *dp = update->dp;

	*config = next_config(update);
	describe(plan, update->notes.json);
	if (spare_reclaim(dp))
		return -1;
	/* If we die from here on, the next run sweeps up our flows. */
	dp->control.spare_idle = 0;
	dp->control.xdp_cpus = plan->xdp_cpus;
	dp->control.overlapping = hooks_can_advance(update->router);
	if (control_write(dp) ||
	    image_write(dp, plan->tables, &plan->wiring, &update->notes, config))
		return -1;
	if (config->flow_epoch != config->generation)
		return 0;
	return flows_write_all(update->joins,
			       &(struct flow_target){ dp, config, plan->topology,
						      plan->request->node, &plan->wiring.edges });
}

static int switch_banks(const struct update *update, const struct config *config)
{
	struct dataplane *dp = update->dp;

	dp->control.bank = !dp->control.bank;
	if (control_write(dp)) {
		dp->control.bank = !dp->control.bank;
		return -1;
	}
	dp->config = *config;
	edges_copy(&dp->edges, &update->plan.wiring.edges);
	return 0;
}

static int hook_own(struct update *update, const char *format, bool egress)
{
	const struct interface *device = router_device(update->router, format);
	const char *why =
		device ? hook_put(update->router, device, egress, HOOK_SERVICE, update->dp) :
			 "it was removed meanwhile; apply again";

	return why ? fail("cannot attach to %s: %s", device_name(format, update->router->domain).s,
			  why) :
		     0;
}

static bool has_own_senders(const struct update *update, const struct port *port)
{
	const struct edge *edge = edge_on(&update->plan.wiring.edges, port->ifindex);

	if (port->ifindex && port->ifindex == update->plan.nic)
		return true;
	return edge && edge_has_own_senders(edge);
}

static void hook_port(struct update *update, const struct port *port, bool egress)
{
	const struct interface *interface = port_interface(&update->plan, port);
	const char *why = interface ? hook_put(update->router, interface, egress,
					       egress ? HOOK_EDGE : port->role, update->dp) :
				      NULL;
	bool needed = !egress || port->ifindex == update->plan.nic;

	if (why)
		problem_add(&update->plan.problems, needed ? LOSS : RISK, port->name,
			    "mend that, and apply again", "cannot attach to %s%s: %s", port->name,
			    egress ? " for what this machine sends" : "", why)
			->veto = needed ? STOPS_APPLY : STOPS_NOTHING;
}

static bool needs_egress(const struct update *update, const struct port *port)
{
	return has_own_senders(update, port) || port_is_guarded(&update->plan, port);
}

static int attach_tc(struct update *update)
{
	/* A device drops what it sends while it gets a qdisc: do that before any table uses it. */
	EACH(port, update->plan.ports)
		if (!hook_on(update->router, port->ifindex, false))
			hook_port(update, port, false);
	if (refuse(update) || hook_own(update, SERVICE_A, false) ||
	    hook_own(update, SERVICE_B, false) ||
	    (plan_has_local_pair(&update->plan) && hook_own(update, LOCAL_PEER, false)))
		return -1;
	EACH(port, update->plan.ports) {
		hook_port(update, port, false);
		if (needs_egress(update, port) && hook_on(update->router, port->ifindex, false))
			hook_port(update, port, true);
	}
	return refuse(update) || hook_own(update, SERVICE_B, true) ? -1 : 0;
}

static int set_local_mtu(struct router *router, unsigned int mtu, bool only_lower)
{
	const struct interface *local = router_device(router, LOCAL_DEVICE);
	int error = 0;

	if (local && (only_lower ? local->mtu > mtu : local->mtu != mtu))
		error = interface_change(router->nl, local->index,
					 (struct interface_change){ .mtu = mtu });
	return error ? fail("cannot set the MTU of %s: %s", local->name,
			    netlink_reason(router->nl, error)) :
		       0;
}

static void undo(struct update *update)
{
	struct router *router = update->router;

	EACH(change, update->xdp_changes)
		xdp_attach(change->ifindex, change->before, update->dp->control.xdp_program, NULL);
	if (update->dp && !survey_interfaces(router))
		hooks_undo(router);
	if (update->made_local)
		pair_remove(router, LOCAL_DEVICE);
	else if (update->local_mtu)
		set_local_mtu(router, update->local_mtu, false);
	if (update->made_recirc)
		pair_remove(router, RECIRC_IN);
	if (update->made_service)
		pair_remove(router, SERVICE_A);
	if (update->dp != router->live)
		dataplane_close(update->dp);
}

/* Programs that are already attached switch by their bank; new ones by taking the old ones' places.
 */
static int commit(struct update *update)
{
	struct router *router = update->router;
	const struct interface *local;
	struct config config;

	if (make_devices(update))
		return -1;
	plan_wiring(&update->plan);
	update->dp = fit_dataplane(update);
	if (!update->dp)
		return -1;
	if (update->dp != router->live)
		health_carry_over(router, update->dp);
	attach_xdp(update);
	if (refuse(update) || write_spare_bank(update, &config))
		return -1;
	/* Programs must stop sending what will no longer fit before the tables stop taking it. */
	local = router_device(router, LOCAL_DEVICE);
	update->local_mtu = local ? local->mtu : 0;
	if (plan_has_local_pair(&update->plan) &&
	    set_local_mtu(router, update->plan.local_mtu, true))
		return -1;
	if (update->dp == router->live)
		return attach_tc(update) || switch_banks(update, &config) ? -1 : 0;
	return switch_banks(update, &config) || attach_tc(update) ? -1 : 0;
}

static bool still_used(const struct update *update, const struct hook *hook)
{
	if (hook->domain != update->router->domain)
		return true;
	if (hook->superseded || hook->stray)
		return false;
	EACH(port, update->plan.ports)
		if (port->ifindex == hook->ifindex)
			return !hook->egress || needs_egress(update, port);
	return hook->state.role == HOOK_SERVICE;
}

static int set_own_xdp(const struct router *router, const char *format, uint32_t program)
{
	const struct interface *device = router_device(router, format);
	char reason[128];

	if (!device || device->xdp_program == program ||
	    !xdp_attach(device->index, program, device->xdp_program, reason))
		return 0;
	return fail("cannot attach XDP to %s: %s; use --datapath tc", device->name, reason);
}

/* The old programs' packets leave the recirculation pair and the egress batches before any new one
 * enters. */
static int start_xdp(struct router *router, struct dataplane *dp)
{
	/* For access links, see impose_in_fragments(). */
	bool on_service = dp->params.shared_ports || (dp->params.features & FEATURE_ACCESS);
	const struct interface *recirc = router_device(router, RECIRC_OUT);

	if (recirc && !dp->control.xdp &&
	    (wait_for_packets(dp) || recirc_drain(dp, 0) || recirc_drain(dp, 1)))
		return -1;
	if (!dp->params.recirc_out && pair_remove(router, RECIRC_IN) < 0)
		return -1;
	if ((dp->params.recirc_out && set_own_xdp(router, RECIRC_OUT, dp->control.xdp_program)) ||
	    set_own_xdp(router, SERVICE_A, on_service ? dp->control.xdp_program : 0))
		return -1;
	if (dp->params.local_port)
		hook_count_drops(router, dp->params.service_b, true, dp);
	if (!dp->params.xdp || dp->control.xdp)
		return 0;
	if (wait_for_packets(dp))
		return -1;
	dp->control.xdp = 1;
	return control_write(dp);
}

static int remove_old_hooks(struct update *update)
{
	struct router *router = update->router;
	struct dataplane *dp = update->dp;
	bool failed = false;

	/* Not before the old tables' last packets have left by the interface. */
	for (size_t i = router->hooks.count; i--;)
		if (!still_used(update, &router->hooks.at[i]))
			failed |= spare_reclaim(dp) || hook_remove(router, &router->hooks.at[i]);
	hooks_sweep(router, dp);
	if (failed || !dp->control.overlapping)
		return failed ? -1 : 0;
	dp->control.overlapping = 0;
	return wait_for_packets(dp) || control_write(dp) ? -1 : 0;
}

/* An earlier release's program, on the way into the local device. */
static void remove_shortcut(unsigned int local)
{
	uint32_t ids[MAX_TCX_PROGRAMS];

	for (size_t i = tcx_list(local, true, ids); i--;)
		if (!strcmp(program_identify(ids[i]).name, "bier_shortcut"))
			tcx_detach(local, true, ids[i]);
}

static int tidy(struct update *update)
{
	struct router *router = update->router;
	struct plan *plan = &update->plan;
	struct dataplane *dp = update->dp;
	bool may_reset = plan->request->datapath == DATAPATH_TC;
	int error = 0;

	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);

		if (!port->xdp_receive && interface && port->role != HOOK_GUARD)
			error |= hook_drop_xdp(router, interface, port->needs_gro, may_reset, dp);
		hook_count_drops(router, port->ifindex, port->xdp_receive, dp);
	}
	hook_count_drops(router, dp->params.service_a, false, dp);
	error |= local_note_nic(router);
	error |= remove_old_hooks(update);
	EACH(port, plan->ports) {
		const struct interface *interface = port_interface(plan, port);

		if (interface && port->role == HOOK_GUARD)
			hook_end_xdp(interface, may_reset);
	}
	error |= start_xdp(router, dp);
	if (!update->request->same_file)
		devices_mend(router);
	if (!plan_has_local_pair(plan)) {
		local_set_routes(router, false, NULL);
		return pair_remove(router, LOCAL_DEVICE) < 0 ? -1 : error;
	}
	if (!update->request->same_file)
		remove_shortcut(dp->params.local);
	error |= set_local_mtu(router, plan->local_mtu, false);
	local_set_addresses(router, node_own_address(plan->self),
			    plan->topology->cluster ? dp->config.bfr_id : 0, &plan->problems);
	if (plan->topology->cluster || !update->request->same_file)
		local_set_routes(router, plan->topology->cluster, &plan->problems);
	return error;
}

/* All that the file or the machine can be wrong about is found out before any change. */
static int prepare(struct update *update)
{
	bool planned;

	if (!update->request->same_file)
		map_free(&update->router->xdp_refusals);
	if (router_survey(update->router) || provide_source(update))
		return -1;
	planned = update_prepare(update, true);
	return refuse(update) || !planned ? -1 : 0;
}

enum outcome router_apply(struct router *router, const struct apply_request *request)
{
	struct update update = { .router = router, .request = request };
	enum outcome outcome = REFUSED;

	if (prepare(&update) || commit(&update)) {
		undo(&update);
	} else {
		if (update.dp != router->live) {
			portsets_retire(router->live);
			dataplane_close(router->live);
		}
		router->live = update.dp;
		update_remember(&update);
		outcome = tidy(&update) ? UNFINISHED : APPLIED;
		warn(&update);
	}
	update_free(&update);
	return outcome;
}

int router_detach(struct router *router)
{
	int removed = 0, local, service, recirc;

	portsets_retire(router->live);
	for (size_t i = router->hooks.count; i--;) {
		if (router->hooks.at[i].domain != router->domain)
			continue;
		if (hook_remove(router, &router->hooks.at[i]))
			return -1;
		removed++;
	}
	/* An `apply` that was killed may have left XDP on an interface with no TC program yet. */
	if (survey_interfaces(router))
		return -1;
	EACH(interface, router->machine.interfaces)
		if (!claimed_elsewhere(router, interface->index) && !is_own_device(interface) &&
		    xdp_program_is_ours(interface->xdp_program))
			removed += !xdp_detach(interface->index, interface->xdp_program);
	local_set_routes(router, false, NULL);
	local = pair_remove(router, LOCAL_DEVICE);
	service = pair_remove(router, SERVICE_A);
	recirc = pair_remove(router, RECIRC_IN);
	return local < 0 || service < 0 || recirc < 0 ? -1 : removed + local + service + recirc;
}
