#include "agent/readiness.h"

#include "router/devices.h"
#include "router/survey.h"
#include "router/troubles.h"
#include "util/log.h"

static void add_trouble(struct problems *problems, const json_t *troubles, const char *key,
			const char *what)
{
	const char *reason = trouble_reason(troubles, key);

	if (reason)
		problem_add(problems, LOSS, key, "", "%s: %s", what, reason);
}

/* A router with one link left is doing its work, and a lone host has no tunnels yet. */
static void examine_core(const struct router *router, struct problems *problems)
{
	const char *down = NULL;

	EACH(port, router->ports) {
		const struct interface *interface =
			interface_named(&router->machine.interfaces, port->name);

		if (port->core && interface && interface_running(interface))
			return;
		down = port->core ? port->name : down;
	}
	if (down)
		problem_add(problems, LOSS, down, "", "%s is down", down);
}

static void examine(struct router *router, const json_t *troubles, struct problems *problems)
{
	add_trouble(problems, troubles, REFUSED_FILE, "the file is refused");
	add_trouble(problems, troubles, FAILED_UPDATE, "the last update has failed");
	if (!router->live || survey_interfaces(router)) {
		problem_add(problems, LOSS, "agent", "", "the programs are not attached");
		return;
	}
	examine_core(router, problems);
	devices_examine(router, problems);
	EACH(problem, router->problems.list)
		if (!problem->about_neighbor)
			problem_add(problems, problem->gravity, problem->subject, "", "%s",
				    problem->message);
}

bool readiness_write(FILE *out, struct router *router, const json_t *troubles)
{
	struct problems problems = { 0 };
	bool ready = true;

	if (router)
		examine(router, troubles, &problems);
	else
		add_trouble(&problems, troubles, DNS_TROUBLE, "waiting to be listed");
	EACH(problem, problems.list) {
		if (problem->gravity != LOSS)
			continue;
		ready = false;
		put_text(out, problem->message);
		fputc('\n', out);
	}
	problems_free(&problems);
	return ready;
}
