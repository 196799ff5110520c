#include "router/update.h"

#include <stdlib.h>

#include "dataplane/image.h"
#include "plan/planner.h"
#include "plan/ports.h"
#include "router/describe.h"
#include "router/health.h"
#include "router/local.h"
#include "router/neighbors.h"
#include "router/shared_ids.h"
#include "router/survey.h"
#include "service.h"
#include "util/clock.h"
#include "util/log.h"

#define RESOLVE_TIME (3 * SECOND)

bool update_stopped_by(const struct update *update, const struct problem *problem)
{
	const struct apply_request *request = update->request;

	return problem->veto >= (!request->plan.agent ? STOPS_APPLY :
				 request->same_file   ? STOPS_EVERYTHING :
							STOPS_NEW_FILE);
}

static uint64_t patience(const struct update *update)
{
	EACH(problem, update->plan.problems.list)
		if (update_stopped_by(update, problem))
			return 0;
	if (update->request->same_file)
		return 0;
	return update->request->plan.agent ? RESOLVE_TIME / 10 : RESOLVE_TIME;
}

/* A neighbour that is only out of use, as during a repair, keeps its counts. */
static bool may_return(const void *context, const char *neighbor, const char *interface)
{
	const struct plan *plan = context;

	return map_get(&plan->topology->by_id, neighbor, strlen(neighbor)) &&
	       port_named(plan, interface);
}

bool update_prepare(struct update *update, bool probe)
{
	struct plan_request *request = &update->advised;
	struct router *router = update->router;

	*request = update->request->plan;
	request->last_nic = local_nic(router);
	health_load(router);
	health_advise(router, request, &update->arena);
	survey_machine(router, request->topology, request->node);
	if (!update->request->same_file)
		shared_ids_recall(router->live, request->topology, request->agent);
	if (!plan_make(&update->plan, &router->machine, request))
		return false;
	if (update->plan.wants_local)
		local_examine_move(router, update->plan.nic, &update->plan.problems);
	neighbors_resolve(router, &update->plan, probe, probe ? patience(update) : 0);
	update->joins = update->request->joins ? update->request->joins : &update->own_joins;
	if (router->live && !update->request->joins && request->topology->overlay.igmp)
		joins_load(update->joins, router->live, 0);
	notes_start(&update->notes, router->live, request->topology);
	shared_ids_note(request->topology, &update->notes);
	describe(&update->plan,
		 update->notes.json); /* for its size; again once the paths are settled */
	image_assign_traffic(update->plan.tables, &update->plan.wiring, &update->notes);
	notes_vacate(&update->notes, may_return, &update->plan);
	return true;
}

int update_check_ports(const struct update *update)
{
	EACH(port, update->plan.ports)
		if (port->ifindex && !port_interface(&update->plan, port))
			return fail("%s was removed meanwhile; apply again", port->name);
	return 0;
}

void update_remember(const struct update *update)
{
	const struct plan *plan = &update->plan;
	struct router *router = update->router;
	const struct interface *local = router_device(router, LOCAL_DEVICE);

	router->unserved = plan->unserved;
	router->uses_routes = plan->uses_routes;
	router->follows_all_links = plan->uses_routes || plan->uses_patterns ||
				    (router->live->params.features & FEATURE_BI6) ||
				    (local && local->master);
	router->reach = plan_reach(plan);
	health_follow(router, plan, &update->notes);
	router->ports.count = 0;
	EACH(port, plan->ports) {
		struct used_port *used = port->role != HOOK_GUARD && !port_is_matched(plan, port) ?
						 PUSH(router->ports) :
						 NULL;

		if (used) {
			snprintf(used->name, sizeof(used->name), "%s", port->name);
			used->core = port->role == HOOK_CORE;
		}
	}
}

void update_free(struct update *update)
{
	joins_free(&update->own_joins);
	notes_free(&update->notes);
	plan_free(&update->plan);
	arena_free(&update->arena);
	free(update->xdp_changes.at);
}
