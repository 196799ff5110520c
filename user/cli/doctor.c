/* bier doctor */
#include "cli/cli.h"
#include "doctor/applied.h"
#include "doctor/drops.h"
#include "doctor/flows.h"
#include "doctor/host.h"
#include "protocols/protocols.h"
#include "router/update.h"

/* Nothing is sent, so a neighbour that the kernel has never asked for is no finding. */
static int examine_file(struct router *router, const struct topology *topology, uint32_t node,
			const struct arguments *args, struct problems *problems)
{
	struct apply_request request = { .plan = { .topology = topology,
						   .node = node,
						   .datapath = datapath_of(args),
						   .local = local_of(args),
						   .spread = args->cpus } };
	struct update update = { .router = router, .request = &request };
	bool planned = update_prepare(&update, false);

	EACH(problem, update.plan.problems.list)
		problem_add(problems, update_stopped_by(&update, problem) ? LOSS : problem->gravity,
			    problem->subject, problem->remedy, "%s", problem->message);
	planned |= update.plan.problems.list.count > 0;
	update_free(&update);
	return planned ? 0 : -1;
}

int examine_machine(const struct arguments *args, const struct topology *topology, uint32_t node,
		    struct problems *problems, bool *applied)
{
	int lock = lock_changes();
	struct router *router =
		lock < 0 ? NULL :
			   router_of(topology ? &(struct arguments){ .domain = topology->domain } :
						args);
	int error = router ? 0 : -1;

	if (!error && topology)
		error = examine_file(router, topology, node, args, problems);
	if (!error) {
		*applied = router->live;
		survey_machine(router, NULL, 0);
		error = router->live ? examine_applied(router, problems) : 0;
		examine_host(router, problems);
		protocols_examine(router, problems);
	}
	unlock_changes(lock);
	if (!error && router->live)
		error = examine_drops(router, problems);
	if (!error && router->live)
		error = examine_flows(router, problems);
	router_close(router);
	return error;
}

static int report_problems(const struct arguments *args, const struct problems *problems,
			   bool applied)
{
	json_t *list = problems_json(problems), *entry;
	size_t counts[LOSS + 1] = { 0 }, i;

	EACH(problem, problems->list)
		counts[problem->gravity]++;
	if (args->json) {
		print_json(json_pack("{sb sb so}", "ok", !counts[LOSS], "applied", applied,
				     "findings", list));
		return counts[LOSS] ? EXIT_FAILED : EXIT_DONE;
	}
	json_array_foreach(list, i, entry) {
		print_line("%s: %s", text_in(entry, "severity"), text_in(entry, "message"));
		print_line("  remedy: %s", text_in(entry, "remedy"));
	}
	json_decref(list);
	if (counts[LOSS])
		printf("%zu finding%s traffic\n", counts[LOSS],
		       counts[LOSS] == 1 ? " loses" : "s lose");
	else
		printf("ok: %s%s\n",
		       counts[RISK] ? "no finding is sure to lose traffic" :
				      "nothing found that loses traffic",
		       applied ? "" : "; no router is applied yet");
	return counts[LOSS] ? EXIT_FAILED : EXIT_DONE;
}

static struct topology *load_file(const struct arguments *args)
{
	struct source source = router_source(args);

	source.may_learn = true;
	return protocols_first_topology(source_load(&source), source.path, args->node);
}

int command_doctor(const struct arguments *args)
{
	struct topology *topology = args->word_count ? load_file(args) : NULL;
	uint32_t node = topology ? source_node(topology, args->node, "--node") : NONE;
	int status = EXIT_FAILED;
	struct problems problems = { 0 };
	bool applied = false;

	if ((!args->word_count || node != NONE) &&
	    !examine_machine(args, topology, node, &problems, &applied))
		status = report_problems(args, &problems, applied);
	problems_free(&problems);
	topology_free(topology);
	return status;
}
