/* Writes down why the router is as it is, for the commands that look at it later. */
#include <string.h>

#include "router/plan.h"

static const char *reason_for(const struct port *port)
{
	if (!port->ifindex)
		return "it does not exist";
	if (port->role == HOOK_EDGE)
		return "flows enter and leave through TC";
	return *port->reason ? port->reason : "native XDP in both directions";
}

void plan_describe(struct plan *plan)
{
	json_t *interfaces = json_array(), *subdomains = json_array();

	EACH(port, plan->ports) {
		if (port->role == HOOK_GUARD)
			continue;
		json_array_append_new(interfaces,
				      json_pack("{ss si ss ss ss ss}", "name", port->name,
						"ifindex", port->ifindex, "role",
						port->role == HOOK_CORE ? "core" : "access",
						"datapath", port->xdp_receive ? "xdp" : "tc",
						"send", port->xdp_send ? "xdp" : "tc", "reason",
						reason_for(port)));
	}
	EACH(sd, plan->topology->subdomains)
		if (node_is_bfr(plan->self, sd))
			json_array_append_new(
				subdomains,
				json_pack("{si si si sb}", "id", sd->id, "bfr_id",
					  node_bfr_id(plan->topology, plan->request->node, sd),
					  "bsl", imposed_bsl(plan->self, sd), "oam",
					  !sd->te && !is_bi6(sd)));
	json_object_set_new(plan->notes.json, "node", json_string(plan->self->id));
	json_object_set_new(plan->notes.json, "datapath",
			    json_string(datapath_names[plan->request->datapath]));
	json_object_set_new(plan->notes.json, "subdomains", subdomains);
	json_object_set_new(plan->notes.json, "interfaces", interfaces);
}
