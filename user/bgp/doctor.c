#include "bgp/doctor.h"

#include <string.h>

#include "bgp/state.h"
#include "router/lock.h"

struct session_report {
	const char *peer, *state;
	json_t *error;
	int graceful;
	json_int_t not_allowed, over_limit, malformed;
};

/* Returns whether it is established. */
static bool examine_session(json_t *json, struct problems *problems)
{
	struct session_report s;

	if (json_unpack(json, "{ss ss so sb sI sI sI}", "peer", &s.peer, "state", &s.state, "error",
			&s.error, "graceful_restart", &s.graceful, "not_allowed", &s.not_allowed,
			"over_limit", &s.over_limit, "malformed", &s.malformed))
		return false;
	if (strcmp(s.state, "Established") != 0) {
		problem_add(problems, RISK, s.peer,
			    "check that it runs, and takes this machine as an internal peer with "
			    "the same \"asn\" and password",
			    "there is no BGP session with %s: %s", s.peer,
			    json_string_value(s.error) ?: "it has not answered yet");
		return false;
	}
	if (!s.graceful)
		problem_add(problems, ADVICE, s.peer, "turn graceful restart on there",
			    "%s will withdraw this router while its agent restarts", s.peer);
	if (s.over_limit)
		problem_add(problems, LOSS, s.peer, "raise \"max_routes\", or narrow \"allow\"",
			    "%s sent more BFR-prefixes than the limit, and the rest were ignored",
			    s.peer);
	if (s.not_allowed)
		problem_add(problems, ADVICE, s.peer, "if they are BFRs, add them to \"allow\"",
			    "%s sent BFR-prefixes that are not allowed", s.peer);
	if (s.malformed)
		problem_add(problems, RISK, s.peer,
			    "the agent's log has the first few; mend their source",
			    "%s sent malformed UPDATEs, whose routes count as withdrawn", s.peer);
	return true;
}

void examine_bgp(const struct router *router, struct problems *problems)
{
	struct bgp_state state;
	bool any_up = false;
	json_t *entry;
	size_t i;
	int pid;

	if (!bgp_state_load(router, false, &state, NULL))
		return;
	if (!agent_running(router->domain, &pid))
		problem_add(problems, RISK, "bgp", "start `bier run`",
			    "no agent advertises this router, so the others forget it after the "
			    "restart time");
	else
		json_array_foreach(json_object_get(state.report, "sessions"), i, entry)
			any_up |= examine_session(entry, problems);
	if (!any_up && !state.announced)
		problem_add(problems, LOSS, "bgp", "bring a session up",
			    "no BGP peer has heard of this router, so no other router knows it");
	json_array_foreach(json_object_get(state.report, "faults"), i, entry)
		problem_add(problems, LOSS, "bgp", "correct that router's file", "%s",
			    json_string_value(entry) ?: "");
	bgp_state_free(&state);
}
