/* Decides between updating the loaded maps and loading new programs. */
#include <stdlib.h>
#include <string.h>

#include "pipe.h"
#include "router/devices.h"
#include "router/plan.h"
#include "util/log.h"

#define INTERFACE_NOTES 200 /* bytes: the reasons are known only once XDP is attached */

static uint32_t device_index(const struct plan *plan, const char *format)
{
	const struct interface *device = router_device(plan->router, format);

	return device ? device->index : 0;
}

/* Those that copies go to now come first: they share few blocks, and get the slots if these run
 * out. */
static void choose_xdp_ports(const struct plan *plan, struct shape *shape)
{
	uint32_t *ifindexes = xcalloc(plan->ports.count + 1, sizeof(*ifindexes));
	size_t count = 0;

	for (int busy = 1; busy >= 0; busy--) {
		EACH(port, plan->ports) {
			shape->xdp |= port->xdp_receive;
			if (port->xdp_receive && !port->lan && port->leads_to_bfr &&
			    port->has_members == busy &&
			    (busy || plan->request->agent || plan->ports.count < MAX_BLOCK_PORTS))
				ifindexes[count++] = port->ifindex;
		}
		if (busy && shape->xdp && plan->wants_local)
			ifindexes[count++] = shape->pipe_b;
	}
	shape_ports(shape, ifindexes, count);
	free(ifindexes);
}

static struct shape needed_shape(struct plan *plan)
{
	const struct dataplane *live = plan->router->live;
	const struct overlay *overlay = &plan->topology->overlay;
	struct shape shape = { .version = LAYOUT_VERSION,
			       .build = dataplane_build(),
			       .domain = plan->router->domain,
			       .index_bits = live ? live->shape.index_bits : 0,
			       .pipe_a = device_index(plan, PIPE_A),
			       .pipe_b = device_index(plan, PIPE_B) };
	size_t notes;

	if (plan->wants_local) {
		shape.local = device_index(plan, LOCAL_DEVICE);
		shape.features =
			FEATURE_EDGE | (local_device_finishes() ? FEATURE_LOCAL_FINISHED : 0);
	}
	image_measure(plan->tables, &plan->wiring, &shape);
	choose_xdp_ports(plan, &shape);
	free(notes_pack(&plan->notes, &notes));
	shape.notes = (notes + (plan->ports.count + 1) * INTERFACE_NOTES) / NOTES_PAGE + 1;
	shape.traffic = json_array_size(notes_traffic(&plan->notes));
	shape.joins = MAX_EDGES + (overlay->igmp && plan->wants_local ?
					   MAX(overlay->max_joins, plan->joins->count) :
					   0);
	/* Two epochs stand side by side during an update. */
	shape.flows = 2 * (static_flow_entries(plan->topology, plan->request->node) + shape.joins);
	return shape;
}

static bool has_ports(const struct shape *have, const struct shape *need)
{
	for (uint32_t port = 0; port < need->ports && have->ports < MAX_PORTS; port++)
		if (shape_port(have, need->port_ifindex[port]) == MAX_PORTS)
			return false;
	return true;
}

static bool has_labels(const struct shape *have, const struct shape *need)
{
	return !need->labels ||
	       (have->first_label <= need->first_label &&
		have->first_label + have->labels >= need->first_label + need->labels);
}

static bool shape_fits(const struct shape *have, const struct shape *need)
{
	return have->build == need->build && have->features == need->features &&
	       have->words == need->words && have->uniform_offset == need->uniform_offset &&
	       have->index_bits == need->index_bits && has_labels(have, need) &&
	       have->local == need->local && have->pipe_a == need->pipe_a &&
	       have->pipe_b == need->pipe_b &&
	       (!have->relay_in ||
		(have->relay_in == need->relay_in && have->relay_out == need->relay_out)) &&
	       have->xdp >= need->xdp && have->ids >= need->ids && have->rmt >= need->rmt &&
	       have->ibmt >= need->ibmt && have->bift >= need->bift && have->paths >= need->paths &&
	       have->notes >= need->notes && have->flows >= need->flows &&
	       have->joins >= need->joins && have->traffic >= need->traffic &&
	       has_ports(have, need);
}

/* An `apply` that was killed half-way leaves two sets of programs attached. */
static bool all_one_program(const struct plan *plan, const struct dataplane *live)
{
	EACH(hook, plan->router->hooks)
		if (hook->domain == plan->router->domain && hook->filter.program != live->tc_id)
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
static void add_room(struct shape *shape, const struct dataplane *live, bool agent)
{

	shape->ibmt = roomy(shape->ibmt, (agent ? 4 : 1) * shape->rmt + 2);
	shape->rmt = roomy(shape->rmt, 1);
	shape->bift = roomy(shape->bift, 0);
	shape->paths = roomy(shape->paths, 32);
	shape->notes = roomy(shape->notes, 1);
	shape->flows = power_of_two(shape->flows + 256);
	/* These two maps are taken over as they are, if they are large enough. */
	shape->joins = live ? MAX(shape->joins, live->shape.joins) : shape->joins;
	shape->traffic = live && live->shape.traffic >= shape->traffic ? live->shape.traffic :
									 roomy(shape->traffic, 256);
}

struct dataplane *plan_dataplane(struct plan *plan)
{
	struct dataplane *live = plan->router->live;
	struct shape shape = needed_shape(plan);
	bool relays = shape.ports > MAX_BLOCK_PORTS;

	if ((relays || (live && live->shape.relay_in)) &&
	    relay_ensure(plan->router, &plan->made_relay))
		return NULL;
	shape.relay_in = device_index(plan, RELAY_IN);
	shape.relay_out = device_index(plan, RELAY_OUT);
	if (live && shape_fits(&live->shape, &shape) && all_one_program(plan, live))
		return live;
	if (!relays)
		shape.relay_in = shape.relay_out = 0;
	log_debug("loading the programs");
	add_room(&shape, live, plan->request->agent);
	return dataplane_load(&shape, live);
}
