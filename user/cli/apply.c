/* bier apply, run and detach */
#include "router/apply.h"
#include "agent/agent.h"
#include "cli/cli.h"
#include "protocols/protocols.h"
#include "router/last_good.h"
#include "router/preview.h"
#include "service.h"

static int refuse_under_agent(unsigned int domain, const char *remedy)
{
	int pid;

	return agent_running(domain, &pid) ? fail("an agent (%s) keeps this router's tables; %s",
						  agent_place(pid).s, remedy) :
					     0;
}

static int dry_run(struct router *router, const struct apply_request *request, bool json)
{
	struct update update = { .router = router, .request = request };
	bool ok = update_prepare(&update, false);
	json_t *changes, *change;
	size_t i;

	EACH(problem, update.plan.problems.list) {
		bool stops = update_stopped_by(&update, problem);

		ok &= !stops;
		if (!json)
			(stops ? log_error :
			 problem->gravity == ADVICE ?
				 log_info :
				 log_warning)("%s; %s", problem->message, problem->remedy);
	}
	changes = ok ? update_preview(&update) : json_array();
	if (json)
		print_json(json_pack("{sb ss sO so}", "ok", ok, "node", update.plan.self->id,
				     "changes", changes, "findings",
				     problems_json(&update.plan.problems)));
	else if (ok && !json_array_size(changes))
		puts("nothing would change");
	for (i = 0; !json && (change = json_array_get(changes, i)); i++)
		print_line("%s", json_string_value(change));
	json_decref(changes);
	update_free(&update);
	return ok ? 0 : -1;
}

static int apply(const struct arguments *args, const struct topology *topology, uint32_t node)
{
	struct apply_request request = { .plan = { .topology = topology,
						   .node = node,
						   .datapath = datapath_of(args),
						   .local = local_of(args),
						   .spread = args->cpus } };
	struct router *router = router_open(topology->domain);
	int lock = router ? lock_changes() : -1;
	enum outcome outcome = REFUSED;
	int error = lock < 0;

	if (!error && args->dry_run)
		error = router_survey(router) || dry_run(router, &request, args->json);
	else if (!error)
		error = refuse_under_agent(topology->domain, "edit its file and send it SIGHUP") ||
			(outcome = router_apply(router, &request)) != APPLIED;
	if (outcome != REFUSED) {
		protocols_forget(router);
		last_good_forget(router);
	}
	if (outcome == UNFINISHED)
		log_error("the new tables are forwarding, but the change is unfinished; mend the "
			  "above, and apply again");
	unlock_changes(lock);
	if (!error && topology->overlay.igmp && !args->dry_run)
		log_warning("the file has \"overlay\": \"igmp\", and joins need `bier run`; until "
			    "then, only the file's flows and earlier joins are served");
	if (!error && args->json && !args->dry_run)
		print_json(json_pack("{ss si}", "node", topology->nodes.at[node].id, "generation",
				     router->live->config.generation));
	router_close(router);
	return error;
}

int command_apply(const struct arguments *args)
{
	struct source source = router_source(args);
	struct topology *topology = source_load(&source);
	uint32_t node = topology ? source_node(topology, args->node, "--node") : NONE;
	bool failed = node == NONE || apply(args, topology, node);

	topology_free(topology);
	return failed ? EXIT_FAILED : EXIT_DONE;
}

int command_run(const struct arguments *args)
{
	struct agent_options options = { router_source(args), args->node,     datapath_of(args),
					 args->metrics,	      args->oam_port, args->cpus,
					 local_of(args) };

	options.source.may_learn = true;
	return agent_run(&options) ? EXIT_FAILED : EXIT_DONE;
}

static bool has_domain(const struct router *router, unsigned int domain)
{
	EACH(hook, router->hooks)
		if (hook->domain == domain)
			return true;
	return interface_named(&router->machine.interfaces, device_name(SERVICE_A, domain).s);
}

int detach_domains(const struct arguments *args)
{
	struct router *router = router_open(MAX(args->domain, 0));
	int lock = router ? lock_changes() : -1, removed = 0;
	bool failed = lock < 0 || router_survey(router);

	/* Nothing is removed unless everything can be. */
	for (int removing = 0; removing < 2; removing++) {
		for (long domain = 0; domain <= MAX_DOMAIN && !failed; domain++) {
			int count = 0;

			if ((args->domain != NOT_GIVEN && domain != args->domain) ||
			    !has_domain(router, domain))
				continue;
			router->domain = domain;
			if (removing)
				count = router_survey(router) ? -1 : router_detach(router);
			failed = removing ? count < 0 :
					    refuse_under_agent(domain,
							       "stop it first, or use `bier down`");
			removed += count;
			if (removing && !failed)
				protocols_remove(domain);
		}
	}
	unlock_changes(lock);
	router_close(router);
	return failed ? -1 : removed;
}

int command_detach(const struct arguments *args)
{
	int removed = detach_domains(args);

	if (removed >= 0 && args->json)
		print_json(json_pack("{sb}", "detached", removed > 0));
	else if (!removed)
		log_info("nothing is applied here, so there was nothing to remove");
	return removed < 0 ? EXIT_FAILED : EXIT_DONE;
}
