#include "router/fit.h"

#include <stdlib.h>

#include "dataplane/attach.h"
#include "dataplane/image.h"
#include "dataplane/load.h"
#include "dataplane/portsets.h"
#include "dataplane/usual.h"
#include "dataplane/xdp_rows.h"
#include "plan/datapath.h"
#include "router/devices.h"
#include "router/hooks.h"
#include "service.h"
#include "util/log.h"

#define INTERFACE_NOTES 200 /* bytes: the reasons are known only once XDP is attached */

static uint32_t device_index(const struct router *router, const char *format)
{
	const struct interface *device = router_device(router, format);

	return device ? device->index : 0;
}

/*
 * A veth takes in a little more than its MTU. An access interface can have any length, as a bridge
 * may put fragments together before our hook.
 */
static uint32_t longest_payload(const struct plan *plan)
{
	uint32_t mtu = MAX(plan->local_mtu, plan->wiring.config.longest_request);

	if (plan->self->access.count)
		return IPV6_LEN + UINT16_MAX;
	EACH(port, plan->ports)
		if (port->ifindex && port->role != HOOK_GUARD)
			mtu = MAX(mtu, port_interface(plan, port)->mtu);
	return power_of_two(MIN(mtu + ETHER_LEN, UINT16_MAX));
}

/* For the router's own copy, and for what XDP hands on to TC or to its next pass. */
static bool needs_service_port(const struct plan *plan)
{
	EACH(port, plan->ports)
		if (port->role == HOOK_CORE && port->ifindex &&
		    (!port->xdp_receive || port_is_shared(port)))
			return true;
	return plan->wants_local;
}

/* Those that copies go to now come first: they share few blocks, and get the slots if these run
 * out. */
static void choose_xdp_ports(struct plan *plan, struct load_params *params)
{
	uint32_t *ifindexes = xcalloc(plan->ports.count + 1, sizeof(*ifindexes));
	size_t count = 0;

	for (int busy = 1; busy >= 0; busy--) {
		EACH(port, plan->ports) {
			params->xdp |= port->xdp_receive;
			if (!port_takes_copies(plan, port) || (port->hops != 0) != busy ||
			    !(busy || plan->request->agent || plan->ports.count < MAX_BLOCK_PORTS))
				continue;
			if (port_is_shared(port) && count < MAX_PORTS &&
			    __builtin_popcountll(params->shared_ports) < MAX_SHARED_PORTS)
				params->shared_ports |= 1ULL << count;
			ifindexes[count++] = port->ifindex;
		}
		if (busy && params->xdp && needs_service_port(plan))
			ifindexes[count++] = params->service_b;
	}
	params_set_ports(params, ifindexes, count);
	if (!params->local_port)
		params->shared_ports = 0;
	if (params->xdp)
		params->spread = plan->request->spread;
	free(ifindexes);
}

static uint32_t local_features(const struct router *router, const struct plan *plan)
{
	if (!plan->nic)
		return local_device_finishes(router) ? FEATURE_LOCAL_FINISHED : 0;
	return FEATURE_NIC | (plan->topology->native ? FEATURE_NATIVE : 0) |
	       (router_interface(router, plan->nic)->ethernet ? 0 : FEATURE_RAW_NIC);
}

static struct load_params needed_params(struct update *update)
{
	const struct router *router = update->router;
	struct plan *plan = &update->plan;
	const struct overlay *overlay = &plan->topology->overlay;
	struct load_params params = { .version = LAYOUT_VERSION,
				      .build = dataplane_build(),
				      .domain = router->domain,
				      .namespace = router->namespace,
				      .features = tcx_available() ? FEATURE_TCX : 0,
				      .index_bits =
					      router->live ? router->live->params.index_bits : 0,
				      .longest_payload = longest_payload(plan),
				      .service_a = device_index(router, SERVICE_A),
				      .service_b = device_index(router, SERVICE_B),
				      .recirc_in = device_index(router, RECIRC_IN),
				      .recirc_out = device_index(router, RECIRC_OUT) };
	size_t notes;

	if (plan->wants_local) {
		params.local = plan->nic ?: device_index(router, LOCAL_DEVICE);
		params.features |= FEATURE_EDGE | local_features(router, plan) |
				   (plan->self->access.count ? FEATURE_ACCESS : 0);
	}
	image_measure(plan->tables, &plan->wiring, &params);
	choose_xdp_ports(plan, &params);
	params.usual = may_have_usual_rows(&params);
	free(notes_pack(&update->notes, &notes));
	params.notes = (notes + (plan->ports.count + 1) * INTERFACE_NOTES) / NOTES_PAGE + 1;
	params.traffic = json_array_size(notes_traffic(&update->notes));
	params.joins = MAX_EDGES + (overlay->igmp && plan->wants_local ?
					    MAX(overlay->max_joins, update->joins->count) :
					    0);
	/* Two epochs stand side by side during an update. */
	params.flows =
		2 * (static_flow_entries(plan->topology, plan->request->node) + params.joins);
	return params;
}

static bool has_ports(const struct load_params *have, const struct load_params *need)
{
	for (uint32_t port = 0; port < need->ports && have->ports < MAX_PORTS; port++)
		if (params_port(have, need->port_ifindex[port]) == MAX_PORTS)
			return false;
	return true;
}

static bool has_shared_ports(const struct load_params *have, const struct load_params *need)
{
	for (uint64_t left = need->shared_ports; left; left &= left - 1)
		if (!params_share(have, need->port_ifindex[__builtin_ctzll(left)]))
			return false;
	return true;
}

static bool has_labels(const struct load_params *have, const struct load_params *need)
{
	return !need->labels ||
	       (have->first_label <= need->first_label &&
		have->first_label + have->labels >= need->first_label + need->labels);
}

static bool params_fit(const struct load_params *have, const struct load_params *need)
{
	return have->build == need->build && have->features == need->features &&
	       have->words == need->words && have->uniform_offset == need->uniform_offset &&
	       have->index_bits == need->index_bits && has_labels(have, need) &&
	       have->local == need->local && have->service_a == need->service_a &&
	       have->service_b == need->service_b &&
	       (!have->recirc_in ||
		(have->recirc_in == need->recirc_in && have->recirc_out == need->recirc_out)) &&
	       have->xdp >= need->xdp && have->ids >= need->ids && have->rmt >= need->rmt &&
	       have->ibmt >= need->ibmt + need->rmt * xdp_rest_entries(have) &&
	       !memcmp(&have->spread, &need->spread, sizeof(have->spread)) &&
	       have->bift >= need->bift && have->paths >= need->paths &&
	       have->notes >= need->notes && have->flows >= need->flows &&
	       have->joins >= need->joins && have->traffic >= need->traffic &&
	       have->hosts >= need->hosts && have->host_ids >= need->host_ids &&
	       have->boundary >= need->boundary && have->longest_payload >= need->longest_payload &&
	       has_ports(have, need);
}

/* An `apply` that was killed half-way leaves two sets of programs attached. */
static bool all_one_program(const struct router *router, const struct plan *plan)
{
	const struct dataplane *live = router->live;

	EACH(hook, router->hooks)
		if (hook->domain == router->domain && hook->program != live->tc_id &&
		    hook->program != live->control.egress_program)
			return false;
	if ((live->params.features & EGRESS_FEATURES) && live->egress < 0)
		return false;
	EACH(port, plan->ports) {
		uint32_t attached = port->xdp_receive ? port_interface(plan, port)->xdp_program : 0;

		if ((attached && attached != live->control.xdp_program) ||
		    (port->xdp_receive && live->xdp < 0))
			return false;
	}
	return true;
}

static uint32_t roomy(uint32_t entries, uint32_t spare)
{
	return entries + entries / 2 + spare;
}

/* Room for repairs and small changes, which must not wait for the verifier. */
static void add_room(struct load_params *params, const struct dataplane *live, bool agent)
{
	params->ibmt = roomy(params->ibmt, (agent ? 4 : 1) * params->rmt + 2);
	params->rmt = roomy(params->rmt, 1);
	params->ibmt += params->rmt * xdp_rest_entries(params);
	params->bift = roomy(params->bift, 0);
	params->paths = roomy(params->paths, 32);
	params->notes = roomy(params->notes, agent ? 8 : 1); /* a problem with each neighbour */
	params->boundary = roomy(params->boundary, 0);
	params->flows = power_of_two(params->flows + 256);
	/* These two maps are taken over as they are, if they are large enough. */
	params->joins = live ? MAX(params->joins, live->params.joins) : params->joins;
	params->traffic = live && live->params.traffic >= params->traffic ?
				  live->params.traffic :
				  roomy(params->traffic, 256);
}

static bool fits(const struct update *update, const struct load_params *params)
{
	const struct router *router = update->router;

	/* TC can stand in for a shared port, so a repair does not wait for one. */
	return router->live && params_fit(&router->live->params, params) &&
	       (update->plan.repairing || has_shared_ports(&router->live->params, params)) &&
	       all_one_program(router, &update->plan) && !hooks_can_advance(router);
}

bool fits_live_programs(struct update *update)
{
	struct load_params params = needed_params(update);

	return fits(update, &params);
}

struct dataplane *fit_dataplane(struct update *update)
{
	struct router *router = update->router;
	struct dataplane *live = router->live;
	struct load_params params = needed_params(update);
	bool recirculates = params.ports > MAX_BLOCK_PORTS;

	if ((recirculates || (live && live->params.recirc_in)) &&
	    (recirc_ensure(router, &update->made_recirc) || update_check_ports(update)))
		return NULL;
	params.recirc_in = device_index(router, RECIRC_IN);
	params.recirc_out = device_index(router, RECIRC_OUT);
	if (fits(update, &params))
		return live;
	if (!recirculates)
		params.recirc_in = params.recirc_out = 0;
	log_debug("loading the programs");
	add_room(&params, live, update->plan.request->agent);
	return dataplane_load(&params, live);
}
