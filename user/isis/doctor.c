#include "isis/doctor.h"

#include <string.h>

#include "cli/cli.h"
#include "isis/ports.h"
#include "isis/state.h"
#include "netlink/ethtool.h"

/* Returns how many are up. */
static size_t examine_adjacencies(const json_t *report, struct problems *problems)
{
	const json_t *entry;
	size_t up = 0, i;

	json_array_foreach(json_object_get(report, "adjacencies"), i, entry) {
		const char *name = text_in(entry, "interface"), *why = text_in(entry, "why"),
			   *system = text_in(entry, "system_id");

		if (!*why)
			up++;
		else
			problem_add(problems, RISK, name,
				    strcmp(why, OTHER_DAEMON) ?
					    "check the link, and that both ends have the same "
					    "level, kind of link, keys and MTU" :
					    "stop that daemon, or take the interface from one of "
					    "the two",
				    "there is no IS-IS adjacency on %s%s%s: %s", name,
				    *system ? " with " : "", system, why);
	}
	json_array_foreach(json_object_get(report, "interfaces"), i, entry) {
		const char *name = text_in(entry, "name"), *refusal = text_in(entry, "refusal");

		if (*refusal &&
		    !problems_have(problems,
				   REMEDY(problems, "there is no IS-IS adjacency on %s: %s", name,
					  refusal)))
			problem_add(problems, RISK, name,
				    "give all routers the same keys and MTU; for an FRR that signs "
				    "no SNPs, set \"unsigned_snps\"",
				    "on %s, %s", name, refusal);
	}
	return up;
}

/* The others send their unicast and their tunnels through this router. */
static void examine_forwarding(const struct router *router, struct problems *problems)
{
	struct ip prefix = ip_from(router->live->config.prefix, sizeof(prefix));
	const char *family = ip_is_v4(&prefix) ? "ipv4" : "ipv6";

	if (!sysctl_get(family, "all", "forwarding"))
		problem_add(
			problems, RISK, "isis",
			REMEDY(problems,
			       "run `sysctl -w net.%s.conf.all.forwarding=1`, or set \"overload\"",
			       family),
			"IS-IS offers this router for transit, but it does not forward IP");
}

static void examine_running(const struct router *router, const json_t *report,
			    struct problems *problems)
{
	size_t up = examine_adjacencies(report, problems);

	if (!up)
		problem_add(problems, LOSS, "isis", "bring an adjacency up",
			    "no IS-IS adjacency is up, so no other router knows this one");
	if (up > 1 && json_array_size(json_object_get(report, "interfaces")) > 1 &&
	    !flag_in(report, "overload"))
		examine_forwarding(router, problems);
	if (flag_in(report, "database_full"))
		problem_add(problems, LOSS, "isis", "raise \"max_lsps\"",
			    "the IS-IS database is full, so some routers are unknown here, and "
			    "this one is overloaded");
	if (flag_in(report, "system_id_contested"))
		problem_add(problems, LOSS, "isis", "give each router its own \"net\"",
			    "another router has the system id %s too",
			    text_in(report, "system_id"));
	if (*text_in(report, "key_error"))
		problem_add(problems, RISK, "isis", "mend it before the agent restarts",
			    "the IS-IS key file cannot be used, so the last keys stay: %s",
			    text_in(report, "key_error"));
	if (*text_in(report, "route_error"))
		problem_add(
			problems, RISK, "isis",
			"check that neighbour's addresses, and that the interface has the family",
			"IS-IS cannot set the route to %s", text_in(report, "route_error"));
}

void examine_isis(const struct router *router, struct problems *problems)
{
	json_t *report = isis_saved_report(router), *fault;
	size_t i;
	int pid;

	if (!report)
		return;
	if (agent_running(router->domain, &pid))
		examine_running(router, report, problems);
	else
		problem_add(problems, RISK, "isis", "start `bier run`",
			    "no agent sends IS-IS hellos, so the others drop this router after the "
			    "hold time");
	json_array_foreach(json_object_get(report, "faults"), i, fault)
		problem_add(problems, LOSS, "isis", "correct that router's settings", "%s",
			    json_string_value(fault) ?: "");
	json_decref(report);
}
