#include "plan/planner.h"

#include <stdlib.h>

#include "plan/datapath.h"
#include "plan/nexthops.h"
#include "plan/ports.h"
#include "plan/routes.h"
#include "plan/settings.h"

static bool any_link_down(const struct plan *plan)
{
	EACH(arc, plan->self->arcs)
		if (plan->link_down && plan->link_down[arc->link])
			return true;
	return false;
}

void examine_kernel(const struct machine *machine, struct problems *problems)
{
	if (machine->softirqs_overlap)
		problem_add(
			problems, LOSS, "kernel",
			"boot one without PREEMPT_RT, or one built with "
			"CONFIG_PREEMPT_RT_NEEDS_BH_LOCK, CONFIG_DEBUG_INFO_BTF and "
			"CONFIG_KALLSYMS_ALL",
			"this real-time kernel lets one packet's handling interrupt another's, so "
			"copies would go to the wrong receivers")
			->veto = STOPS_EVERYTHING;
}

bool plan_make(struct plan *plan, const struct machine *machine, const struct plan_request *request)
{
	struct underlay underlay = { .route = plan_route, .context = plan };

	*plan = (struct plan){ .machine = machine,
			       .request = request,
			       .topology = request->topology,
			       .self = &request->topology->nodes.at[request->node],
			       .wiring.path_mtus = request->path_mtus };
	if (!plan->self->bier) {
		problem_add(&plan->problems, LOSS, plan->self->id, "check --node",
			    "\"%s\" has \"bier\": false, so there is nothing to apply",
			    plan->self->id)
			->veto = STOPS_EVERYTHING;
		return false;
	}
	examine_kernel(machine, &plan->problems);
	plan_ports(plan);
	plan_settings(plan);
	plan->repairing = any_link_down(plan);
	underlay.link_down = plan->repairing ? plan->link_down : NULL;
	underlay.link_silent = plan->link_silent;
	plan->tables = tables_compute(plan->topology, request->node, NULL, &underlay);
	if (plan->tables)
		plan_next_hops(plan);
	plan_xdp_receive(plan);
	return plan->tables;
}

unsigned int plan_reach(const struct plan *plan)
{
	const struct subdomain *sd = plan->topology->overlay.subdomain;
	bool *works = xcalloc(plan->tables->hop_count, sizeof(*works));
	unsigned int reach = 0;

	for (size_t hop = 0; hop < plan->tables->hop_count; hop++) {
		const struct egress *egress = &plan->wiring.egress[hop];
		const struct port *port =
			egress->ifindex ? port_named(plan, egress->interface) : NULL;

		works[hop] = port && port->role == HOOK_CORE;
	}
	EACH(birt, plan->tables->birts) {
		for (uint32_t id = 1; birt->sd == sd && id <= sd->max_bfr_id; id++) {
			const struct hop *hop =
				sd->node_of[id] != NONE ? birt_hop(birt, sd->node_of[id], 0) : NULL;

			reach += hop && works[hop->id] &&
				 (hop->link == NONE || !plan->link_silent ||
				  !plan->link_silent[hop->link]);
		}
	}
	free(works);
	return sd && node_bfr_id(plan->topology, plan->request->node, sd) ? reach : 0;
}

void plan_free(struct plan *plan)
{
	tables_free(plan->tables);
	problems_free(&plan->problems);
	map_free(&plan->routes);
	free(plan->wiring.ports.at);
	edges_free(&plan->wiring.edges);
	free(plan->wiring.boundary.at);
	free(plan->unresolved.at);
	free(plan->probed.at);
	free(plan->ports.at);
	arena_free(&plan->arena);
}
