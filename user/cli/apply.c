/* bier apply, run and detach */
#include "agent/agent.h"
#include "cli/cli.h"
#include "pipe.h"

/* A lab's routers fill in the same interfaces and addresses that `lab up` did. */
static struct source router_source(const struct arguments *args)
{
	struct source source = source_of(args);

	source.options.lab = inside_lab();
	return source;
}

static int refuse_under_agent(unsigned int domain, const char *remedy)
{
	int pid;

	return agent_running(domain, &pid) ?
		       fail("an agent (pid %d) keeps this router's tables; %s", pid, remedy) :
		       0;
}

static int apply(const struct arguments *args, const struct topology *topology, uint32_t node)
{
	struct apply_request request = { .topology = topology,
					 .node = node,
					 .datapath = datapath_of(args) };
	struct router *router = router_open(topology->domain);
	int lock = router ? lock_changes() : -1;
	int error = lock < 0 ||
		    refuse_under_agent(topology->domain, "edit its file and send it SIGHUP") ||
		    router_apply(router, &request);

	if (lock >= 0)
		unlock_changes(lock);
	if (!error && args->json)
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
	struct agent_options options = { router_source(args), args->node, datapath_of(args),
					 args->metrics, args->oam_port };

	return agent_run(&options) ? EXIT_FAILED : EXIT_DONE;
}

static bool has_domain(const struct router *router, unsigned int domain)
{
	EACH(hook, router->hooks)
		if (hook->domain == domain)
			return true;
	return interface_named(&router->interfaces, device_name(PIPE_A, domain).s);
}

int command_detach(const struct arguments *args)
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
			failed = removing ? count < 0 : refuse_under_agent(domain, "stop it first");
			removed += count;
		}
	}
	if (lock >= 0)
		unlock_changes(lock);
	router_close(router);
	if (!failed && args->json)
		print_json(json_pack("{sb}", "detached", removed > 0));
	else if (!failed && !removed)
		log_info("nothing is applied here, so there was nothing to remove");
	return failed ? EXIT_FAILED : EXIT_DONE;
}
