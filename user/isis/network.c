#include "isis/network.h"

#include <stdlib.h>
#include <string.h>

#include "isis/routes.h"
#include "topology/links.h"

#define NO_BIER "(no BIER)"
#define LINK_HEAD 11

/* A router or a pseudonode. */
struct system {
	uint64_t id;
	struct lsp **fragments; /* some may be purges */
	size_t count;
	size_t first_edge, edges;
	bool reached;
	uint32_t node; /* 0 until it has one */
};

struct edge_to {
	uint64_t to;
	uint32_t metric;
};

struct network {
	struct topology *topology;
	struct findings *findings;
	struct isis *isis;
	VECTOR(struct system) systems; /* by id, without this router */
	VECTOR(struct edge_to) edges;  /* each system's, by id and then by metric */
	size_t reached, adjacencies;
	struct lsp_prefixes *prefixes; /* by node */
	struct gateway *gateways;      /* by link; this router's come first */
};

static bool is_pseudonode(const struct system *system)
{
	return SYSTEM_OF(system->id) != system->id;
}

static bool has_flag(const struct system *system, unsigned int flag)
{
	return !is_pseudonode(system) && system->fragments[0]->at[LSP_FLAGS_AT] & flag;
}

static struct bytes tlvs_of(const struct system *system, size_t fragment)
{
	const struct lsp *lsp = system->fragments[fragment];

	return lsp->entry.lifetime ? lsp_tlvs(lsp) : (struct bytes){ 0 };
}

/* Both structs start with their id. */
static int by_id(const void *a, const void *b)
{
	return (*(const uint64_t *)a > *(const uint64_t *)b) -
	       (*(const uint64_t *)a < *(const uint64_t *)b);
}

static int by_id_then_metric(const void *a, const void *b)
{
	return by_id(a, b) ?:
			     (int)((const struct edge_to *)a)->metric -
			       (int)((const struct edge_to *)b)->metric;
}

static struct system *system_with(const struct network *n, uint64_t id)
{
	return n->systems.count ?
		       bsearch(&id, n->systems.at, n->systems.count, sizeof(struct system), by_id) :
		       NULL;
}

static const struct edge_to *edge_between(const struct network *n, const struct system *from,
					  uint64_t to)
{
	return from && from->edges ? bsearch(&to, n->edges.at + from->first_edge, from->edges,
					     sizeof(struct edge_to), by_id) :
				     NULL;
}

/* Of parallel links, the cheapest stands for all. */
static void read_edges(struct network *n, struct system *system)
{
	struct bytes head, sub_tlvs;
	struct edge_to *own;
	size_t count;

	system->first_edge = n->edges.count;
	for (size_t i = 0; i < system->count; i++)
		EACH_TLV(tlv, tlvs_of(system, i))
			while (tlv.type == TLV_LINKS && bytes_take(&tlv.value, LINK_HEAD, &head) &&
			       bytes_take(&tlv.value, head.at[10], &sub_tlvs))
				*PUSH(n->edges) =
					(struct edge_to){ id_at(head.at, NODE_ID_SIZE),
							  get32(head.at + NODE_ID_SIZE) >> 8 };
	count = n->edges.count - system->first_edge;
	if (!count)
		return;
	own = n->edges.at + system->first_edge;
	qsort(own, count, sizeof(*own), by_id_then_metric);
	for (size_t i = 0; i < count; i++)
		if (!i || own[i].to != own[i - 1].to)
			own[system->edges++] = own[i];
	n->edges.count = system->first_edge + system->edges;
}

/* A node counts only while it has fragment 0. */
static void read_systems(struct network *n)
{
	struct isis *isis = n->isis;

	database_order(isis, 0);
	EACH(lsp, isis->ordered) {
		struct system *last =
			n->systems.count ? &n->systems.at[n->systems.count - 1] : NULL;
		uint64_t id = (*lsp)->entry.id;

		if (last && last->id == NODE_OF(id))
			last->count++;
		else if (id == NODE_OF(id) && (*lsp)->entry.lifetime && id != isis->identity.system)
			*PUSH(n->systems) =
				(struct system){ .id = id, .fragments = lsp, .count = 1 };
	}
	EACH(system, n->systems)
		read_edges(n, system);
}

/*
 * 0 if it cannot be crossed. Leaving a pseudonode has metric 0, which the model counts as its least
 * cost. Entering costs that much less, so that paths with and without LANs can tie.
 */
static cost_t cost_from(const struct system *from, uint32_t metric, uint64_t to)
{
	if (metric == MAX_LINK_METRIC || has_flag(from, LSP_OVERLOAD))
		return 0;
	return cost_of(metric) - (metric && SYSTEM_OF(to) != to);
}

/* The circuit of that name, unless the file has just changed its kind. */
static const struct circuit *circuit_for(const struct network *n,
					 const struct circuit_settings *settings)
{
	const struct circuit *circuit = isis_circuit(n->isis, settings->name);

	return circuit && circuit->settings.lan == settings->lan ? circuit : NULL;
}

static struct system *neighbor_of(const struct network *n, const struct adjacency *adjacency)
{
	return adjacency->state == ADJACENCY_UP ? system_with(n, adjacency->system) : NULL;
}

/* The LSP of a router that has gone stays until it expires, and must not keep its BFR-id. */
static void mark_reached(struct network *n)
{
	struct system **queue = xcalloc(n->systems.count + 1, sizeof(void *)), *next;

	EACH_VALUE(struct circuit, circuit, &n->isis->circuits) {
		EACH(adjacency, circuit->adjacencies) {
			n->adjacencies++;
			next = neighbor_of(n, adjacency);
			if (next && !next->reached)
				(queue[n->reached++] = next)->reached = true;
		}
	}
	for (size_t i = 0; i < n->reached; i++) {
		for (size_t e = 0; e < queue[i]->edges; e++) {
			const struct edge_to *edge = &n->edges.at[queue[i]->first_edge + e];

			next = system_with(n, edge->to);
			if (!edge_between(n, next, queue[i]->id) || next->reached ||
			    !cost_from(queue[i], edge->metric, edge->to))
				continue;
			if (n->reached + 1 >= MAX_HOSTS) {
				report(n->findings, FAULT, NULL,
				       "there are more than %d routers and LANs, which is the "
				       "limit, so the farthest are left out",
				       MAX_HOSTS);
				free(queue);
				return;
			}
			(queue[n->reached++] = next)->reached = true;
		}
	}
	free(queue);
}

/* RFC 1195 section 1.3: at level 1, the nearest attached router is the way to all else. */
static void add_default_routes(struct lsp_prefixes *prefixes)
{
	prefix_parse("0.0.0.0/0", &PUSH(prefixes->list)->prefix);
	prefix_parse("::/0", &PUSH(prefixes->list)->prefix);
}

static void add_system(struct network *n, struct learning *learning, struct system *system)
{
	struct topology *topology = n->topology;
	struct node *node = &topology->nodes.at[system->node = topology->nodes.count];
	struct lsp_prefixes *prefixes = &n->prefixes[system->node];
	const struct node *listed;
	struct bier_info info;
	struct ip prefix;

	topology->isis->systems[system->node] = system->id;
	for (size_t i = 0; !is_pseudonode(system) && i < system->count; i++)
		prefixes_read(tlvs_of(system, i), prefixes);
	if (n->isis->identity.level == 1 && has_flag(system, LSP_ATTACHED) &&
	    !has_flag(system, LSP_OVERLOAD))
		add_default_routes(prefixes);
	prefix = bier_sub_tlvs_read(prefixes, ip_is_v4(&topology->nodes.at->prefix),
				    topology->isis->options.ubier_type, &info);
	if (info.tlvs.count && map_get(&topology->by_address, &prefix, sizeof(prefix)))
		report(n->findings, FAULT, NULL,
		       "%s has the BFR-prefix %s of another router, so it counts as one without "
		       "BIER",
		       id_text(system->id).s, ip_text(&prefix).s);
	else
		learning_take(learning, &prefix, NULL, &info);
	bier_info_free(&info);
	topology->nodes.count = system->node + 1;
	listed = node->bier ? listed_with(learning, &prefix) : NULL;
	if (listed)
		node->interop = listed->interop;
	if (!node->bier)
		*node = (struct node){
			.id = node->id ?: arena_text(&topology->arena, id_text(system->id).s)
		};
}

/* NULL if it gives none, or one that could be taken for an address or a system id. */
static const char *hostname_of(const struct system *system, struct arena *arena)
{
	for (size_t i = 0; !is_pseudonode(system) && i < system->count; i++) {
		EACH_TLV(tlv, tlvs_of(system, i)) {
			json_t *text =
				tlv.type == TLV_HOSTNAME ?
					json_stringn((const char *)tlv.value.at, tlv.value.size) :
					NULL;
			const char *name = text ? arena_text(arena, json_string_value(text)) : "";

			json_decref(text);
			if (*name && !ip_parse(name, &(struct ip){ 0 }) &&
			    strcmp(name, NO_BIER) != 0 &&
			    (strlen(name) < 14 || name[4] != '.' ||
			     name[strspn(name, "0123456789abcdef.")]))
				return name;
		}
	}
	return NULL;
}

/* The file's name for it comes first, and then its own. */
static void name_node(struct topology *topology, const struct system *system)
{
	struct node *node = &topology->nodes.at[system->node];
	const char *name = hostname_of(system, &topology->arena);

	if (map_get(&topology->by_id, node->id, strlen(node->id)))
		return;
	if (name && !map_get(&topology->by_id, name, strlen(name)))
		node->id = name;
	*(uint32_t *)map_put(&topology->by_id, node->id, strlen(node->id), sizeof(uint32_t), NULL) =
		system->node;
}

/* RFC 8279 section 6.9: in a sub-domain that it lacks, a BFR is a router to be tunnelled past. */
static void pass_by_elsewhere(const struct topology *topology, struct node *node)
{
	EACH(sd, topology->subdomains)
		if (!node_membership(node, sd))
			node->subdomains.at[node->subdomains.count++] =
				(struct membership){ .subdomain = sd->id, .passed_by = true };
}

static void check_reach(const struct network *n)
{
	uint16_t highest[256] = { 0 };

	EACH(node, n->topology->nodes)
		EACH(membership, node->subdomains)
			highest[membership->subdomain] =
				MAX(highest[membership->subdomain], membership->bfr_id);
	EACH(node, n->topology->nodes)
		EACH(membership, node->subdomains)
			if (membership->reach && membership->reach < highest[membership->subdomain])
				report(n->findings, FAULT, NULL,
				       "\"%s\" has labels only for BFR-ids up to %u in sub-domain "
				       "%u, so packets for higher ones cannot pass it",
				       node->id, membership->reach, membership->subdomain);
}

/* On a LAN there is a link to each neighbour, as a copy needs that router's label and address. */
static void add_own_links(struct network *n, const struct circuit_settings *settings)
{
	struct topology *topology = n->topology;
	const struct circuit *circuit = circuit_for(n, settings);
	struct link link = { .end[0].interface = settings->name,
			     .cost[0] = cost_of(settings->metric) };
	size_t before = topology->links.count;

	for (size_t i = 0; circuit && i < circuit->adjacencies.count; i++) {
		const struct adjacency *adjacency = &circuit->adjacencies.at[i];
		const struct system *far = neighbor_of(n, adjacency);
		const struct edge_to *back =
			edge_between(n, far, circuit->lan_id ?: n->isis->identity.system);

		if (!far)
			continue;
		link.end[0].mac = circuit->link.mac;
		link.end[1] = (struct link_end){ .node = far->node, .mac = adjacency->mac };
		link.cost[1] = cost_from(far, back ? back->metric : settings->metric, 0);
		n->gateways[topology->links.count] =
			(struct gateway){ circuit->link.index, adjacency->v4, adjacency->v6 };
		topology->links.at[topology->links.count++] = link;
	}
	if (topology->links.count > before)
		return;
	/* This keeps the interface in the domain, so that its programs stay. */
	link.end[1] = (struct link_end){ .node = topology->nodes.count - 1 };
	topology->links.at[topology->links.count++] = link;
}

/* A link counts only if both ends list it. */
static void add_links(struct network *n)
{
	struct topology *topology = n->topology;
	size_t own = topology->isis->circuits.count + n->adjacencies,
	       room = own + MIN(n->edges.count / 2, MAX_FILE_LINKS);

	topology->directed = false;
	topology->links_key = "core";
	topology->links.count = 0;
	topology->links.at = NEW(&topology->arena, struct link, room);
	n->gateways = xcalloc(own, sizeof(struct gateway));
	EACH(settings, topology->isis->circuits)
		if (!settings->passive)
			add_own_links(n, settings);
	EACH(from, n->systems) {
		for (size_t i = 0; from->reached && i < from->edges; i++) {
			const struct edge_to *edge = &n->edges.at[from->first_edge + i];
			const struct system *to =
				edge->to > from->id ? system_with(n, edge->to) : NULL;
			const struct edge_to *back = edge_between(n, to, from->id);

			if (!back || !to->reached)
				continue;
			if (topology->links.count == room) {
				report(n->findings, FAULT, NULL,
				       "there are more than %d links, which is the limit, so some "
				       "are left out",
				       MAX_FILE_LINKS);
				return;
			}
			topology->links.at[topology->links.count++] =
				(struct link){ .end = { { .node = from->node },
							{ .node = to->node } },
					       .cost = { cost_from(from, edge->metric, to->id),
							 cost_from(to, back->metric, from->id) } };
		}
	}
}

static bool add_nodes(struct network *n, const struct isis_learnt *learnt)
{
	struct topology *topology = n->topology;
	struct learning learning = { .topology = topology, .findings = n->findings };
	bool ok;

	learning_start(&learning, true, 1 + n->reached);
	ok = learning_add_self(&learning, &learnt->self, &(struct node){ 0 }, 0);
	topology->nodes.at->arcs.count = 0;
	topology->isis->systems = NEW(&topology->arena, uint64_t, n->reached + 2);
	topology->isis->systems[LEARNT_SELF] = topology->isis->identity.system;
	EACH(system, n->systems)
		if (system->reached)
			add_system(n, &learning, system);
	learning_finish(&learning, learnt->claimed);
	EACH(system, n->systems) {
		if (system->reached) {
			name_node(topology, system);
			pass_by_elsewhere(topology, &topology->nodes.at[system->node]);
		}
	}
	/* It is there even with no links, so that the MTU always has room for a tunnel. */
	topology->nodes.at[topology->nodes.count++] = (struct node){ .id = NO_BIER };
	check_reach(n);
	return ok;
}

bool take_isis(struct topology *topology, const struct isis_learnt *learnt,
	       struct findings *findings)
{
	struct isis nothing = { 0 };
	struct network n = { .topology = topology, .findings = findings, .isis = &nothing };
	uint32_t self = NONE;
	bool ok;

	validate_isis(topology, findings);
	if (!learnt)
		return true;
	EACH(node, topology->nodes)
		self = ip_equal(&node->prefix, &learnt->self) ? node - topology->nodes.at : self;
	if (self == NONE)
		report(findings, ERROR, AT_KEY(NULL, "nodes"),
		       "none has this router's prefix; add it");
	if (findings->count[ERROR] || !isis_settings_for(topology, self, findings))
		return false;
	if (learnt->isis &&
	    !memcmp(&learnt->isis->identity, &topology->isis->identity, sizeof(struct identity)))
		n.isis = learnt->isis;
	read_systems(&n);
	mark_reached(&n);
	n.prefixes = xcalloc(n.reached + 2, sizeof(*n.prefixes));
	ok = add_nodes(&n, learnt);
	add_links(&n);
	connect_nodes(topology);
	topology->tunnels_by_links = topology->isis->options.overload;
	if (!topology->isis->options.overload)
		find_routes(topology, n.isis, n.prefixes, n.gateways, findings);
	for (size_t i = 0; i < topology->nodes.count; i++) {
		free(n.prefixes[i].list.at);
		free(n.prefixes[i].addresses.at);
	}
	free(n.prefixes);
	free(n.gateways);
	free(n.systems.at);
	free(n.edges.at);
	return ok;
}
