/* Reads "flows", and makes one flow of the model for each ingress of an entry. */
#include "topology/flows.h"

#include <stdlib.h>
#include <string.h>

#include "topology/learnt.h"
#include "topology/value.h"

/* The data plane looks every flow up by group, so Ethernet and MPLS flows get a fake one. */
static struct ip made_up_group(uint32_t proto, uint32_t label)
{
	struct ip group = { 0 };

	put32(group.byte + 8, proto);
	put32(group.byte + 12, label);
	return group;
}

/* One group, or a range such as 239.1.0.0/16. */
static bool read_groups(struct value value, struct flow *flow)
{
	struct prefix range, all;

	if (!read_prefix(value, &range))
		return false;
	if (range.length == 128)
		return read_group(value, &flow->group);
	prefix_parse(ip_is_v4(&range.ip) ? "224.0.0.0/4" : "ff00::/8", &all);
	if (range.length < all.length || !prefix_contains(&all, &range.ip))
		return complain(value, "%s is not all multicast groups; keep the range within %s",
				prefix_text(&range).s, prefix_text(&all).s);
	if (!prefix_is_network(&range))
		return complain(value,
				"%s has bits set past its length; give the first group of "
				"the range, or no length for one group",
				prefix_text(&range).s);
	flow->group = range.ip;
	flow->group_length = range.length;
	return true;
}

static void read_match(struct object *object, struct flow *flow)
{
	int payload = CHOICE(field(object, "payload"), "ip", "ethernet", "mpls", "mpls-upstream");
	struct value group = payload ? field(object, "group") : required(object, "group");
	struct value label = payload >= 2 ? required(object, "label") : field(object, "label");
	struct value source = field(object, "source");

	if (payload && (group.json || source.json))
		(void)complain(*object->value,
			       "only IP flows have a \"group\" or \"source\"; remove it");
	if (payload == 1) {
		flow->proto = PROTO_ETHERNET;
		flow->group = made_up_group(PROTO_ETHERNET, 0);
	} else if (payload) {
		flow->proto = payload == 2 ? PROTO_MPLS : PROTO_MPLS_UPSTREAM;
		flow->group = made_up_group(PROTO_MPLS,
					    integer_or(label, MPLS_FIRST_LABEL, MAX_BIFT_ID, 0));
	} else if (read_groups(group, flow)) {
		flow->proto = ip_is_v4(&flow->group) ? PROTO_IPV4 : PROTO_IPV6;
		if (json_is_string(source.json) && !strcmp(json_string_value(source.json), "*"))
			return;
		if (read_unicast(source, false, &flow->source) &&
		    ip_is_v4(&flow->source) != ip_is_v4(&flow->group))
			(void)complain(source, "source and group must both be IPv4 or both IPv6");
	}
}

static bool all_are_bfrs(const struct topology *topology, const struct subdomain *sd,
			 struct node_list nodes)
{
	EACH(node, nodes)
		if (!node_is_bfr(&topology->nodes.at[*node], sd))
			return false;
	return true;
}

static bool serves(const struct topology *topology, const struct subdomain *sd,
		   const struct flow *flow, struct node_list ingresses)
{
	return (flow->via.count || all_are_bfrs(topology, sd, ingresses)) &&
	       all_are_bfrs(topology, sd, flow->receivers);
}

static const struct subdomain *subdomain_for(const struct topology *topology,
					     const struct flow *flow, struct node_list ingresses)
{
	const struct subdomain *usual = subdomain_find(topology, 0);

	if (usual && serves(topology, usual, flow, ingresses))
		return usual;
	EACH(sd, topology->subdomains)
		if (serves(topology, sd, flow, ingresses))
			return sd;
	return topology->subdomains.at;
}

const struct subdomain *choose_subdomain(const struct topology *topology, const struct flow *flow)
{
	uint32_t ingress = flow->ingress;

	return subdomain_for(topology, flow, (struct node_list){ &ingress, 1 });
}

struct node_list everyone_else(struct topology *topology, const struct flow *flow)
{
	const struct subdomain *sd = flow->subdomain;
	struct node_list all = {
		NEW(&topology->arena, uint32_t, MIN(sd->max_bfr_id, topology->nodes.count)), 0
	};

	for (uint32_t id = 1; id <= sd->max_bfr_id; id++)
		if (sd->node_of[id] != NONE && sd->node_of[id] != flow->ingress)
			all.at[all.count++] = sd->node_of[id];
	return all;
}

static void read_te_keys(struct object *object, struct flow *flow)
{
	struct arena *arena = &object->value->reader->topology->arena;
	struct value tree = field(object, "tree"), bits = field(object, "bits");

	if ((tree.json || bits.json) && !flow->subdomain->te)
		(void)complain(*object->value,
			       "\"tree\" and \"bits\" need a sub-domain with \"mode\": \"te\"");
	if (tree.json && bits.json)
		(void)complain(bits, "give \"tree\" or \"bits\", not both");
	if (tree.json)
		flow->tree.at = NEW(arena, uint32_t, 2 * item_count(&tree));
	for (size_t i = 0; tree.json && i < item_count(&tree); i++) {
		struct value hop = item(&tree, i);
		struct node_list ends = read_nodes(hop);

		if (item_count(&hop) != 2)
			(void)complain(hop, "expected a hop such as [\"A\", \"B\"]");
		for (size_t end = 0; end < 2 && ends.count == 2; end++)
			flow->tree.at[flow->tree.count++] = ends.at[end];
	}
	if (bits.json)
		flow->bits.at = NEW(arena, uint32_t, item_count(&bits));
	for (size_t i = 0; bits.json && i < item_count(&bits); i++)
		flow->bits.at[flow->bits.count++] = integer_or(
			item(&bits, i), 1, flow->subdomain->bsls.at[0] * (MAX_SI + 1), 1);
}

static uint64_t all_ones(unsigned int bits)
{
	return bits >= 64 ? UINT64_MAX : (1ULL << bits) - 1;
}

/* An entry of the file: a flow that lacks only its ingress. */
struct entry {
	struct flow flow;
	struct node_list ingresses;
	bool to_all;
};

struct flow_reader {
	struct topology *topology;
	VECTOR(struct flow) flows;
	struct map paths;	 /* numbers the distinct "via" lists */
	size_t receivers, pairs; /* so far, for the limits */
};

/* The word "all", unless a node has that name. */
static bool is_all(struct value value)
{
	const char *text = json_string_value(value.json);

	return text && same_word(text, "all") && node_find(value.reader->topology, text) == NONE;
}

static void read_entry(const struct value *value, struct entry *entry)
{
	struct topology *topology = value->reader->topology;
	struct flow *flow = &entry->flow;
	struct value ingress, receivers;
	struct object object;

	if (!object_open(&object, value))
		return;
	read_match(&object, flow);
	ingress = required(&object, "ingress");
	if (!is_all(ingress))
		entry->ingresses = read_nodes(ingress);
	flow->via = read_nodes(field(&object, "via"));
	receivers = required(&object, "receivers");
	entry->to_all = is_all(receivers);
	if (!entry->to_all)
		flow->receivers = read_nodes(receivers);
	flow->subdomain = read_subdomain_id(field(&object, "subdomain"));
	if (!flow->subdomain)
		flow->subdomain = subdomain_for(topology, flow, entry->ingresses);
	if (is_all(ingress))
		entry->ingresses = everyone_else(topology, flow);
	if (topology->learnt)
		narrow_flow(topology, flow, &entry->ingresses, entry->to_all);
	else if (is_all(ingress) ? !topology->protocol && !entry->ingresses.count :
				   ingress.json && !item_count(&ingress))
		(void)complain(ingress, "this is no router at all; name one that has a BFR-id");
	read_integer(field(&object, "function"), 0, all_ones(flow->subdomain->bi6.function_bits),
		     &flow->function);
	read_integer(field(&object, "argument"), 0, all_ones(flow->subdomain->bi6.argument_bits),
		     &flow->argument);
	read_te_keys(&object, flow);
	object_close(&object);
}

/*
 * Stores the list twice in a row. Then everyone but B in A B C is the C A in A B C A B C, and each
 * ingress can have all the others as its receivers without an array of its own.
 */
static struct node_list doubled(struct arena *arena, struct node_list nodes)
{
	uint32_t *at = NEW(arena, uint32_t, 2 * nodes.count);

	for (size_t i = 0; i < nodes.count; i++)
		at[i] = at[nodes.count + i] = nodes.at[i];
	return (struct node_list){ at, nodes.count };
}

static struct node_list all_but(struct node_list doubled_nodes, uint32_t node)
{
	EACH(member, doubled_nodes)
		if (*member == node)
			return (struct node_list){ member + 1, doubled_nodes.count - 1 };
	return doubled_nodes;
}

static bool within_limits(const struct flow_reader *flows, struct value list)
{
	if (flows->flows.count > MAX_FLOWS)
		return complain(list,
				"more than %d flows, counting one for each ingress, which is "
				"the limit",
				MAX_FLOWS);
	if (flows->receivers > MAX_RECEIVERS)
		return complain(list, "more than %d receivers in all, which is the limit",
				MAX_RECEIVERS);
	return flows->pairs <= MAX_FLOW_PAIRS ||
	       complain(list,
			"more than %d pairs of an ingress and a receiver, which is the limit; "
			"use fewer ingresses, or ranges of groups",
			MAX_FLOW_PAIRS);
}

static void add_flows(struct flow_reader *flows, const struct entry *entry)
{
	bool shares_all = entry->to_all && entry->ingresses.count > 1;
	struct flow like = entry->flow;

	if (like.via.count) {
		uint32_t *path = map_put(&flows->paths, like.via.at,
					 like.via.count * sizeof(uint32_t), sizeof(*path), NULL);

		like.path = *path = *path ? *path : map_count(&flows->paths);
	}
	if (entry->ingresses.count == 1)
		like.ingress = entry->ingresses.at[0];
	if (entry->to_all)
		like.receivers = everyone_else(flows->topology, &like);
	if (shares_all)
		like.receivers = doubled(&flows->topology->arena, like.receivers);
	flows->receivers += like.receivers.count;
	EACH(ingress, entry->ingresses) {
		struct flow *flow = PUSH(flows->flows);

		*flow = like;
		flow->ingress = *ingress;
		if (shares_all)
			flow->receivers = all_but(like.receivers, *ingress);
		flows->pairs += flow->receivers.count;
		if (flows->flows.count > MAX_FLOWS || flows->pairs > MAX_FLOW_PAIRS)
			break;
	}
}

void read_flows(struct value list)
{
	struct topology *topology = list.reader->topology;
	struct flow_reader flows = { .topology = topology };
	bool fits = item_count(&list) <= MAX_FLOWS ||
		    complain(list, "more than %d flows, which is the limit", MAX_FLOWS);

	for (size_t i = 0; fits && i < item_count(&list); i++) {
		struct entry entry = {
			.flow = { .group_length = 128, .position = i, .ingress = NONE }
		};
		struct value one = item(&list, i);

		read_entry(&one, &entry);
		if (entry.ingresses.count)
			add_flows(&flows, &entry);
		fits = within_limits(&flows, list);
	}
	topology->flows.count = fits ? flows.flows.count : 0;
	topology->flows.at = arena_copy(&topology->arena, flows.flows.at,
					topology->flows.count * sizeof(struct flow));
	free(flows.flows.at);
	map_free(&flows.paths);
}
