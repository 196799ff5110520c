#include "plan/settings.h"

#include <stdlib.h>

#include "plan/nic.h"
#include "service.h"
#include "topology/relaying.h"

#define USUAL_MTU 1500
#define MIN_BIER_MTU 256
#define IPV6_MIN_MTU 1280

/* A link that is too small for any use is left out, so that it does not stop the others. */
static void size_mtu(struct plan *plan)
{
	unsigned int smallest = plan->topology->mtu ? plan->topology->mtu : UINT32_MAX, mtu;
	unsigned int header =
		UINT16_MAX - bier_mtu(plan->topology, plan->request->node, UINT16_MAX, true);
	struct device_name local = device_name(LOCAL_DEVICE, plan->topology->domain);

	EACH(port, plan->ports) {
		if (port->role != HOOK_CORE || !port->ifindex)
			continue;
		mtu = port_interface(plan, port)->mtu;
		if (mtu >= header + MIN_BIER_MTU || !plan->wants_local)
			smallest = MIN(smallest, mtu);
		else
			problem_add(&plan->problems, LOSS, port->name,
				    "raise it, or use a shorter BSL",
				    "%s: an MTU of %u leaves %u bytes for the payload", port->name,
				    mtu, mtu - MIN(mtu, header))
				->veto = STOPS_APPLY;
	}
	smallest = smallest == UINT32_MAX ? MAX(USUAL_MTU, header + MIN_BIER_MTU) : smallest;
	mtu = plan->wiring.config.mtu = MIN(smallest - MIN(smallest, header), MAX_BIER_MTU);
	plan->wiring.config.longest_request =
		MIN(bier_mtu(plan->topology, plan->request->node, smallest, false), MAX_BIER_MTU);
	if (mtu < MIN_BIER_MTU && plan->wants_local)
		problem_add(&plan->problems, LOSS, "mtu", "raise it, or use a shorter BSL",
			    "an MTU of %u leaves %u bytes for the payload", smallest, mtu)
			->veto = STOPS_EVERYTHING;
	else if (mtu < IPV6_MIN_MTU && plan_has_local_pair(plan))
		problem_add(&plan->problems, RISK, local.s, "raise the links' MTU",
			    "the BIER-MTU is %u, too small for IPv6 on %s", mtu, local.s);
}

static void add_rule(struct plan *plan, const struct range *range, enum boundary_level level,
		     uint64_t edges)
{
	struct ip group_mask = ip_mask(range->group.length),
		  source_mask = ip_mask(range->source.length);
	struct boundary_rule *rule = PUSH(plan->wiring.boundary);

	memcpy(rule->group, &range->group.ip, sizeof(rule->group));
	memcpy(rule->group_mask, &group_mask, sizeof(rule->group_mask));
	memcpy(rule->source, &range->source.ip, sizeof(rule->source));
	memcpy(rule->source_mask, &source_mask, sizeof(rule->source_mask));
	rule->edges[level] = edges;
}

static void restrict_edges(struct plan *plan, enum direction direction,
			   const struct boundary *boundary, enum boundary_level level,
			   uint64_t edges)
{
	if (!boundary || !boundary->restricts[direction])
		return;
	plan->wiring.config.boundary[direction].restricted[level] |= edges;
	EACH(range, boundary->allowed[direction])
		add_rule(plan, range, level, edges);
}

static void add_boundary(struct plan *plan, enum direction direction)
{
	struct boundary_rules *rules = &plan->wiring.config.boundary[direction];

	rules->first = plan->wiring.boundary.count;
	restrict_edges(plan, direction, plan->self->boundary, LEVEL_ROUTER, UINT64_MAX);
	for (unsigned int own = 1; access_boundary(plan->self, own); own++)
		restrict_edges(plan, direction, access_boundary(plan->self, own), LEVEL_INTERFACE,
			       1ULL << own);
	rules->count = plan->wiring.boundary.count - rules->first;
}

static void list_range_lengths(const struct topology *topology, struct prefix_lengths *ranges)
{
	bool used[128] = { false };

	EACH(flow, topology->flows)
		if (flow_has_range(flow))
			used[flow->group_length] = true;
	for (unsigned int length = ARRAY_SIZE(used);
	     length-- && ranges->count < MAX_PREFIX_LENGTHS;) {
		struct ip mask = ip_mask(length);

		if (!used[length])
			continue;
		ranges->length[ranges->count] = length;
		memcpy(ranges->mask[ranges->count++], &mask, sizeof(mask));
	}
}

/* A bridge drops in silence what does not fit a port, so as one, the local device takes what its
 * others do. */
static unsigned int local_mtu(const struct plan *plan)
{
	const struct interface *local =
		own_device(plan->machine, LOCAL_DEVICE, plan->topology->domain);
	unsigned int mtu = plan->wiring.config.mtu;

	if (!local || !switched_by(plan->machine, local))
		return mtu;
	mtu = MAX(mtu, USUAL_MTU);
	EACH(port, plan->machine->interfaces)
		if (port->master == local->master && port != local)
			mtu = MAX(mtu, port->mtu);
	return mtu;
}

/* Those of the flows that begin or end here, but for IP, which is always delivered. */
static uint8_t payloads_asked_for(const struct plan *plan)
{
	uint8_t payloads = plan->topology->payloads_from_others;

	EACH(flow, plan->topology->flows) {
		bool asked = flow->ingress == plan->request->node;

		if (flow->proto > PROTO_ETHERNET)
			continue;
		EACH(receiver, flow->receivers)
			asked |= *receiver == plan->request->node;
		payloads |= asked << flow->proto;
	}
	return payloads;
}

void plan_settings(struct plan *plan)
{
	const struct topology *topology = plan->topology;
	struct config *config = &plan->wiring.config;

	size_mtu(plan);
	add_boundary(plan, INTO_DOMAIN);
	add_boundary(plan, OUT_OF_DOMAIN);
	config->filter_listeners = topology->overlay.igmp;
	config->payloads = payloads_asked_for(plan);
	config->cluster = topology->cluster;
	config->strict_df = topology->strict_df;
	config->bridged_access = topology->bridged_access;
	config->discriminator = list_digest(topology);
	config->has_zones = topology->zone_count != 0;
	config->fanout = topology->fanout;
	config->short_bsl = topology->subdomains.at->bsls.at[0];
	config->long_bsl = topology->long_bsl;
	plan->local_mtu = local_mtu(plan);
	if (topology->cluster)
		memcpy(&config->broadcast, broadcast_address(plan).byte + 12, sizeof(uint32_t));
	list_range_lengths(topology, &config->ranges);
	if (agents_talk(topology)) {
		memcpy(config->overlay_groups[0], topology->overlay.queries,
		       sizeof(topology->overlay.queries));
		memcpy(config->overlay_groups[2], topology->overlay.reports,
		       sizeof(topology->overlay.reports));
	}
	memcpy(config->traffic_class, topology->traffic_class, sizeof(config->traffic_class));
	memcpy(config->prefix, node_own_address(plan->self), sizeof(config->prefix));
	memcpy(config->sid, &plan->self->sid, sizeof(config->sid));
	EACH(sd, topology->subdomains) {
		if (sd->encap == ENCAP_ETHERNET && node_is_bfr(plan->self, sd))
			config->tunnel_next_header = topology->tunnel_next_header;
		if (!config->bfr_id || sd == topology->overlay.subdomain)
			config->bfr_id = node_bfr_id(topology, plan->request->node, sd);
	}
}

static void wire(struct plan *plan, const struct interface *interface, enum port_role role,
		 unsigned int edge)
{
	if (!interface)
		return;
	role = interface->ethernet ? role : ROLE_CORE_RAW_IP;
	*PUSH(plan->wiring.ports) =
		(struct wired_port){ interface->index, interface->mac, role, edge };
}

static void wire_edge(struct plan *plan, const struct interface *interface, const struct port *port)
{
	struct edge edge;

	if (!interface)
		return;
	edge = port ? access_edge(plan->machine, interface, plan->self, port->entry) :
		      edge_of(plan->machine, interface);
	wire(plan, interface, ROLE_EDGE, port ? port->edge : 0);
	edges_put(&plan->wiring.edges, port ? port->edge : 0, &edge);
}

/* See bpf/tc/unfinished.h. The kernel's room for a tunnel's inner link header is 255 bytes. */
static unsigned int longest_unfinished(const struct plan *plan)
{
	const struct config *config = &plan->wiring.config;
	unsigned int longest = config->mtu, bier = BIER_LEN + config->short_bsl / 8;

	if (!plan->nic || !plan->topology->relaying || !ip_is_v4(&plan->self->prefix) ||
	    bier > UINT8_MAX || plan->request->older_hosts)
		return 0;
	EACH(path, plan->wiring.path_mtus)
		longest = MIN(longest, path->mtu);
	for (size_t hop = 0; hop < plan->tables->hop_count; hop++) {
		unsigned int mtu = plan->wiring.egress[hop].mtu, head = IPV4_LEN + UDP_LEN + bier;

		if (mtu)
			longest = MIN(longest, mtu - MIN(mtu, head));
	}
	return longest;
}

/* The NIC's own programs and macvlans hear what is sent into the service pair as from a router. */
static void wire_nic(struct plan *plan, const struct interface *service)
{
	struct edge edge = edge_of(plan->machine, service);
	const uint8_t mac[] = { ROUTER_MAC_0, ROUTER_MAC_1, ROUTER_MAC_2, plan->topology->domain };

	edge.mtu = interface_numbered(&plan->machine->interfaces, plan->nic)->mtu;
	memcpy(edge.mac, mac, sizeof(mac));
	edges_put(&plan->wiring.edges, 0, &edge);
}

void plan_wiring(struct plan *plan)
{
	unsigned int domain = plan->topology->domain;

	EACH(port, plan->ports) {
		if (port->role == HOOK_EDGE)
			wire_edge(plan, port_interface(plan, port), port);
		else if (port->role == HOOK_CORE)
			wire(plan, port_interface(plan, port),
			     port->vpp ? ROLE_CORE_VPP : ROLE_CORE, 0);
	}
	wire(plan, own_device(plan->machine, SERVICE_A, domain), ROLE_CORE, 0);
	if (plan_has_local_pair(plan))
		wire_edge(plan, own_device(plan->machine, LOCAL_PEER, domain), NULL);
	else if (plan->nic && own_device(plan->machine, SERVICE_A, domain))
		wire_nic(plan, own_device(plan->machine, SERVICE_A, domain));
	plan->wiring.config.longest_unfinished = longest_unfinished(plan);
	plan->wiring.config.ecmp_seed = plan->tables->ecmp_seed;
}
