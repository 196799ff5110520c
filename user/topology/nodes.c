/* Reads "nodes", the routers: their ids, names, BFR-ids, addresses and access interfaces. */
#include "topology/nodes.h"

#include <string.h>

#include "topology/networks.h"
#include "topology/policy.h"
#include "topology/value.h"

static void set_id(const struct value *place, const char *id, uint32_t position)
{
	struct topology *topology = place->reader->topology;
	uint32_t *owner;
	bool added;

	topology->nodes.at[position].id = "?";
	if (!id || !*id || strlen(id) > MAX_NAME) {
		if (place->json)
			(void)complain(*place,
				       "an id is a whole number, or a string of 1 to %d bytes",
				       MAX_NAME);
		return;
	}
	owner = map_put(&topology->by_id, id, strlen(id), sizeof(*owner), &added);
	if (added)
		*owner = position;
	else
		(void)complain(*place, "\"%s\" is also the id of nodes[%u]; ids must differ", id,
			       *owner);
	topology->nodes.at[position].id = map_key(owner);
}

static void read_names(struct object *object, struct node *node, uint32_t position)
{
	struct topology *topology = object->value->reader->topology;
	struct value names[] = { field(object, "name"), field(object, "label") };
	struct value aliases = field(object, "local_addresses");
	char buffer[32];

	for (size_t i = 0; i < ARRAY_SIZE(names) + item_count(&aliases); i++) {
		bool alias = i >= ARRAY_SIZE(names);
		const char *name =
			text_of(alias ? item(&aliases, i - ARRAY_SIZE(names)) : names[i], buffer);

		if (!name || !*name || strlen(name) > MAX_NAME)
			continue;
		node_add_name(topology, name, position);
		if (!alias && !node->name)
			node->name = arena_text(&topology->arena, name);
	}
}

/* Returns whether any entry gives a BFR-id. */
static bool read_memberships(struct value list, struct node *node)
{
	bool numbered = false;

	node->lists_subdomains = list.json;
	if (!list.json)
		return false;
	node->subdomains.at =
		NEW(&list.reader->topology->arena, struct membership, item_count(&list));
	for (size_t i = 0; i < item_count(&list); i++) {
		struct membership membership = node->everywhere;
		struct value one = item(&list, i), bfr_id;
		const struct subdomain *sd;
		struct object object;

		if (json_is_object(one.json) && object_open(&object, &one)) {
			sd = read_subdomain_id(required(&object, "id"));
			bfr_id = field(&object, "bfr_id");
			numbered |= bfr_id.json != NULL;
			membership.bfr_id = integer_or(bfr_id, 0, MAX_BFR_ID, membership.bfr_id);
			read_bsls(field(&object, "bsl"), false, &membership.bsls);
			object_close(&object);
		} else {
			sd = read_subdomain_id(one);
		}
		if (sd && node_membership(node, sd)) {
			(void)complain(one, "sub-domain %u is listed twice; keep one", sd->id);
		} else if (sd) {
			membership.subdomain = sd->id;
			node->subdomains.at[node->subdomains.count++] = membership;
		}
	}
	return numbered;
}

static void read_bift_range(const struct value *value, struct node *node)
{
	const struct topology *topology = value->reader->topology;
	const struct subdomain *sd;
	struct bift_range range;
	struct bsls bsl = { 0 };
	struct object object;

	if (!object_open(&object, value))
		return;
	sd = read_subdomain_id(field(&object, "subdomain"));
	sd = sd ? sd : topology->subdomains.at;
	read_bsls(field(&object, "bsl"), false, &bsl);
	range = (struct bift_range){ sd->id, bsl.count ? bsl.at[0] : node_bsls(node, sd)->at[0],
				     boolean_or(field(&object, "ubier"), false),
				     integer_or(required(&object, "base"), 0, MAX_BIFT_ID,
						MPLS_FIRST_LABEL) };
	object_close(&object);
	EACH(other, node->bift_ids) {
		if (other->subdomain == range.subdomain && other->bsl == range.bsl &&
		    other->ubier == range.ubier) {
			(void)complain(*value, "a second %s for sub-domain %u and BSL %u; keep one",
				       range.ubier ? "U-BIER label" : "range", range.subdomain,
				       range.bsl);
			return;
		}
	}
	node->bift_ids.at[node->bift_ids.count++] = range;
}

static void read_access_entry(struct value value, struct node *node)
{
	const struct boundary *boundary = NULL;
	const char *name, *network = NULL;
	struct object object;

	if (json_is_object(value.json) && object_open(&object, &value)) {
		name = read_interface(required(&object, "name"));
		boundary = read_boundary(field(&object, "boundary"));
		network = read_network_name(field(&object, "network"));
		/* As a template leaves it. That must not mean the default network. */
		if (json_is_null(json_object_get(value.json, "network")))
			(void)complain(value, "give \"network\" a name of " NETWORK_NAME_RULE);
		object_close(&object);
	} else {
		name = read_interface(value);
	}
	if (!name)
		return;
	node->access_boundaries[node->access.count] = boundary;
	node->access_networks[node->access.count] = network;
	node->access.at[node->access.count++] = name;
}

void read_access(struct value access, struct node *node)
{
	struct arena *arena = &access.reader->topology->arena;
	size_t boundaries = 0;

	if (!access.json)
		return;
	if (item_count(&access) >= MAX_EDGES) {
		(void)complain(access, "more than %d access interfaces, which is the limit",
			       MAX_EDGES - 1);
		return;
	}
	node->access.at = NEW(arena, const char *, item_count(&access));
	node->access_boundaries = arena_array(arena, item_count(&access), sizeof(void *));
	node->access_networks = NEW(arena, const char *, item_count(&access));
	for (size_t i = 0; i < item_count(&access); i++)
		read_access_entry(item(&access, i), node);
	for (size_t i = 0; i < node->access.count; i++)
		boundaries += node->access_boundaries[i] != NULL;
	if (boundaries > MAX_ACCESS_BOUNDARIES)
		(void)complain(access,
			       "more than %d entries with a boundary, which is the limit; give "
			       "those with the same boundary one pattern",
			       MAX_ACCESS_BOUNDARIES);
}

static void read_core(struct value list, struct node *node)
{
	struct topology *topology = list.reader->topology;

	node->core.at = NEW(&topology->arena, const char *, item_count(&list));
	for (size_t i = 0; i < item_count(&list); i++) {
		const char *name = read_interface(item(&list, i));

		if (name)
			node->core.at[node->core.count++] = name;
	}
}

static void read_lists(struct object *object, struct node *node)
{
	struct arena *arena = &object->value->reader->topology->arena;
	struct value ranges = field(object, "bift_ids"), access = field(object, "access");

	if (ranges.json)
		node->bift_ids.at = NEW(arena, struct bift_range, item_count(&ranges));
	for (size_t i = 0; ranges.json && i < item_count(&ranges); i++) {
		struct value one = item(&ranges, i);

		read_bift_range(&one, node);
	}
	read_access(access, node);
	if (object->value->reader->topology->protocol)
		read_core(field(object, "core"), node);
	node->boundary = read_boundary(field(object, "boundary"));
}

static enum ubier read_ubier(struct value value)
{
	if (json_is_string(value.json) && same_word(json_string_value(value.json), "only"))
		return UBIER_ONLY;
	return boolean_or(value, false) ? UBIER_ALSO : UBIER_NO;
}

/*
 * `key` is the node's id where "nodes" is an object, as in containerlab's files, and else NULL.
 * Returns whether the node gives a BFR-id.
 */
static bool read_one(const struct value *value, const char *key, uint32_t position)
{
	struct node *node = &value->reader->topology->nodes.at[position];
	struct value id, bfr_id, sid;
	struct object object;
	char buffer[32];
	bool numbered;

	*node = (struct node){ .id = "?", .bier = true };
	if (!key && text_of(*value, buffer)) {
		set_id(value, text_of(*value, buffer), position);
		return false;
	}
	if (key && json_is_null(value->json)) {
		set_id(value, key, position);
		return false;
	}
	if (!object_open(&object, value))
		return false;
	id = key ? *value : required(&object, "id");
	set_id(&id, key ? key : text_of(id, buffer), position);
	read_names(&object, node, position);
	node->bier = boolean_or(field(&object, "bier"), true);
	node->ubier = read_ubier(field(&object, "ubier"));
	node->interop = CHOICE(field(&object, "interop"), "rfc", "vpp", "freertr");
	bfr_id = field(&object, "bfr_id");
	node->everywhere.bfr_id = integer_or(bfr_id, 0, MAX_BFR_ID, 0);
	if (node->everywhere.bfr_id && !node->bier)
		(void)complain(bfr_id,
			       "a router without BIER cannot be a BFER; remove this or \"bier\"");
	read_bsls(field(&object, "bsl"), false, &node->everywhere.bsls);
	numbered = read_memberships(field(&object, "subdomains"), node) || bfr_id.json;
	read_unicast(field(&object, "prefix"), false, &node->prefix);
	sid = field(&object, "sid");
	if (read_unicast(sid, false, &node->sid) && ip_is_v4(&node->sid))
		(void)complain(sid, "a SID is an IPv6 address");
	node->has_end_sid = ip_is_set(&node->sid);
	if (!node->has_end_sid && !ip_is_v4(&node->prefix))
		node->sid = node->prefix;
	read_lists(&object, node);
	object_close(&object);
	return numbered;
}

static void number_nodes(struct value list)
{
	unsigned int next = 1;

	EACH(node, list.reader->topology->nodes) {
		if (!node->bier)
			continue;
		if (next > MAX_BFR_ID) {
			(void)complain(list,
				       "more than %d nodes to number; give the BFERs a \"bfr_id\"",
				       MAX_BFR_ID);
			return;
		}
		node->everywhere.bfr_id = next++;
		EACH(membership, node->subdomains)
			membership->bfr_id = node->everywhere.bfr_id;
	}
	report(list.reader->findings, WARNING, &list.place,
	       "no node has a \"bfr_id\", so they are numbered from 1 in file order. Adding or "
	       "removing a node renumbers those after it, and packets are lost or loop until every "
	       "router has reloaded; give each node a \"bfr_id\" (`bier tables` shows the present "
	       "ones)");
}

void read_all_nodes(struct value list)
{
	struct topology *topology = list.reader->topology;
	bool keyed = json_is_object(list.json), numbered = false;
	size_t count = keyed ? json_object_size(list.json) : json_array_size(list.json);
	void *cursor = json_object_iter(list.json);

	if (!count || count > MAX_NODES) {
		(void)complain(list,
			       "expected a list of 1 to %d nodes, such as [{\"id\": \"A\"}]%s",
			       MAX_NODES, list.json ? "" : ", or \"hosts\", a list of addresses");
		return;
	}
	topology->nodes.at = NEW(&topology->arena, struct node, count);
	topology->nodes.count = count;
	for (uint32_t i = 0; i < count; i++) {
		const char *key = json_object_iter_key(cursor);
		struct value one = keyed ? (struct value){ list.reader,
							   json_object_iter_value(cursor),
							   { &list.place, key, 0 } } :
					   item(&list, i);

		numbered |= read_one(&one, key, i);
		cursor = json_object_iter_next(list.json, cursor);
	}
	/* With a protocol, each file would number its own router 1. */
	if (!numbered && !topology->protocol)
		number_nodes(list);
}
