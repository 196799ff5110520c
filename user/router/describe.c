#include "router/describe.h"

#include "dataplane/edges.h"
#include "plan/ports.h"
#include "util/clock.h"

#define NOTED_PROBLEMS 100

static const char *reason_for(const struct port *port)
{
	if (port->reason)
		return port->reason;
	return port->role == HOOK_EDGE ? ACCESS_REASON : "native XDP in both directions";
}

static uint32_t digest(uint32_t sum, const void *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		sum = mix32(sum + ((const uint8_t *)bytes)[i] + 1);
	return sum;
}

static uint32_t digest_flows(const struct plan *plan)
{
	uint32_t sum = 0;

	EACH(flow, plan->topology->flows) {
		bool enters = flow->ingress == plan->request->node;
		const uint64_t fields[] = { flow->proto, flow->group_length, flow->subdomain->id,
					    flow->path,	 flow->function,     flow->argument };

		if (!enters && !plan->topology->overlay.igmp)
			continue;
		sum = digest(digest(sum, &flow->group, sizeof(flow->group)), &flow->source,
			     sizeof(flow->source));
		sum = digest(digest(sum, fields, sizeof(fields)), flow->bits.at,
			     flow->bits.count * sizeof(uint32_t));
		EACH(receiver, flow->receivers)
			if (enters || *receiver == plan->request->node)
				sum = mix32(sum + node_bfr_id(plan->topology, *receiver,
							      flow->subdomain));
	}
	return sum;
}

static uint32_t digest_settings(const struct plan *plan)
{
	const struct config *config = &plan->wiring.config;
	uint32_t sum = digest(config->fanout * 8U + config->bridged_access * 4U +
				      config->strict_df * 2U + config->filter_listeners,
			      config->traffic_class, sizeof(config->traffic_class));

	sum = digest(digest(sum, config->boundary, sizeof(config->boundary)), config->prefix,
		     sizeof(config->prefix));
	EACH(sd, plan->topology->subdomains)
		sum = mix32(sum + sd->ttl);
	for (size_t i = 0; i < plan->self->access.count; i++)
		if (plan->self->access_networks[i])
			sum = hash_text(hash_text(sum, plan->self->access.at[i]),
					plan->self->access_networks[i]);
	return digest(sum, plan->wiring.boundary.at,
		      plan->wiring.boundary.count * sizeof(struct boundary_rule));
}

/* A route may name an interface that is not UTF-8; such a problem is left out. */
static json_t *private_notes(const struct plan *plan)
{
	const struct overlay *overlay = &plan->topology->overlay;
	json_t *problems = json_array();

	EACH(problem, plan->problems.list)
		if (problem->about_neighbor && json_array_size(problems) < NOTED_PROBLEMS)
			json_array_append_new(
				problems, json_pack("[isss]", problem->gravity, problem->subject,
						    problem->message, problem->remedy));
	return json_pack("{sI sI sI so sb so*}", "time", (json_int_t)now_ns(), "flows",
			 (json_int_t)digest_flows(plan), "settings",
			 (json_int_t)digest_settings(plan), "problems", problems, "cluster",
			 plan->topology->cluster, "overlay",
			 overlay->igmp ? json_integer(overlay->subdomain->id) : NULL);
}

static json_t *path_mtus_json(const struct path_mtus *paths)
{
	json_t *list = json_array();

	EACH(path, *paths)
		json_array_append_new(list, json_pack("{si si si}", "subdomain", path->subdomain,
						      "bfr_id", path->bfr_id, "mtu", path->mtu));
	return list;
}

void path_mtus_noted(const json_t *notes, struct path_mtus *out)
{
	int subdomain, bfr_id, mtu;
	json_t *path;
	size_t i;

	json_array_foreach(json_object_get(notes, "path_mtus"), i, path)
		if (!json_unpack(path, "{si si si}", "subdomain", &subdomain, "bfr_id", &bfr_id,
				 "mtu", &mtu))
			*PUSH(*out) = (struct path_mtu){ subdomain, bfr_id, mtu };
}

void describe(const struct plan *plan, json_t *notes)
{
	json_t *interfaces = json_array(), *subdomains = json_array();

	EACH(port, plan->ports) {
		if (port->role == HOOK_GUARD || port_is_matched(plan, port))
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
	json_object_set_new(notes, "node", json_string(plan->self->id));
	json_object_set_new(notes, "datapath",
			    json_string(datapath_names[plan->request->datapath]));
	json_object_set_new(notes, "subdomains", subdomains);
	json_object_set_new(notes, "interfaces", interfaces);
	json_object_set_new(notes, "path_mtus", path_mtus_json(&plan->wiring.path_mtus));
	json_object_set_new(notes, PRIVATE_NOTES, private_notes(plan));
}
