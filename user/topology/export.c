#include "topology/export.h"

#include "topology/document.h"
#include "topology/learnt.h"
#include "topology/spelling.h"

/* Keys may be spelt in several ways. */
static const char *key_like(json_t *object, const char *name)
{
	const char *key;
	json_t *value;

	json_object_foreach(object, key, value)
		if (same_word(key, name))
			return key;
	return name;
}

static json_t *get(json_t *object, const char *name)
{
	json_t *value = json_object_get(object, key_like(object, name));

	return json_is_null(value) ? NULL : value;
}

/* A value that is not a list counts as a list with that one item. */
static json_t *as_list(json_t *value)
{
	return json_is_array(value) ? json_incref(value) : json_pack("[O*]", value);
}

/* BGP carries neither "access" nor "boundary", so only this router's are known. */
static void copy_own_keys(json_t *to, json_t *file, const struct topology *topology)
{
	const struct node *self = &topology->nodes.at[LEARNT_SELF];
	json_t *listed = get(file, topology->cluster ? "hosts" : "nodes"), *entry;
	json_t *entries = as_list(listed), *own = get(file, "bgp");
	const char *key;
	struct prefix prefix;
	size_t i;

	if (!topology->cluster && json_is_object(listed))
		json_object_foreach(listed, key, entry)
			json_array_append(entries, entry);
	json_array_foreach(entries, i, entry) {
		const char *text = json_string_value(
			get(entry, topology->cluster ? "address" : "prefix") ?: entry);

		if (text && prefix_parse(text, &prefix) && ip_equal(&prefix.ip, &self->prefix))
			own = entry;
	}
	json_object_update_new(
		to,
		json_pack("{sO* sO*}", "access",
			  get(own, "access") ?: (topology->cluster ? get(file, "access") : NULL),
			  "boundary", get(own, "boundary")));
	json_decref(entries);
}

/* Whether "hosts" can say all that there is to say. */
static bool are_plain_hosts(const struct topology *topology)
{
	EACH(node, topology->nodes) {
		EACH(sd, topology->subdomains) {
			unsigned int id = node_bfr_id(topology, node - topology->nodes.at, sd);

			if (!id || id != node->subdomains.at->bfr_id || node->ubier ||
			    node->bift_ids.count || node_bsls(node, sd)->count != sd->bsls.count)
				return false;
		}
	}
	return topology->cluster;
}

static json_t *host_json(const struct node *node)
{
	struct ip address;

	return json_pack("{ss ss* ss* si}", "address", ip_text(&node->prefix).s, "name",
			 ip_parse(node->id, &address) ? NULL : node->id, "zone", node->zone_name,
			 "bfr_id", node->subdomains.at->bfr_id);
}

static json_t *node_json(const struct topology *topology, const struct node *node)
{
	json_t *json = json_pack("{ss ss*}", "id", node->id, "name", node->name), *list;

	if (!node->bier) {
		json_object_set_new(json, "bier", json_false());
		return json;
	}
	json_object_set_new(json, "prefix", json_string(ip_text(&node->prefix).s));
	json_object_set_new(json, "subdomains", list = json_array());
	EACH(membership, node->subdomains) {
		json_t *bsls = json_array();

		EACH(bsl, *node_bsls(node, subdomain_find(topology, membership->subdomain)))
			json_array_append_new(bsls, json_integer(*bsl));
		json_array_append_new(list, json_pack("{si si so}", "id", membership->subdomain,
						      "bfr_id", membership->bfr_id, "bsl", bsls));
	}
	if (node->bift_ids.count)
		json_object_set_new(json, "bift_ids", list = json_array());
	EACH(range, node->bift_ids)
		json_array_append_new(list, json_pack("{si si sb si}", "subdomain",
						      range->subdomain, "bsl", range->bsl, "ubier",
						      range->ubier, "base", range->base));
	if (node->ubier)
		json_object_set_new(json, "ubier",
				    node->ubier == UBIER_ONLY ? json_string("only") : json_true());
	return json;
}

/* A cluster that "hosts" cannot describe becomes routers around one that has no BIER. */
static json_t *links_json(const struct topology *topology, json_t *nodes)
{
	json_t *links = json_array();

	EACH(link, topology->links) {
		const struct link_end *far = &link->end[1];
		bool bfr = topology->nodes.at[far->node].bier;

		json_array_append_new(
			links, json_pack("{ss ss ss ss* ss*}", "source", topology->nodes.at->id,
					 "source_if", link->end[0].interface, "target",
					 topology->nodes.at[far->node].id, "target_mac",
					 bfr ? mac_text(&far->mac).s : NULL, "target_ip",
					 bfr ? ip_text(&far->ip).s : NULL));
	}
	if (!topology->cluster)
		return links;
	json_array_append_new(nodes, json_pack("{ss sb}", "id", "(no BIER)", "bier", false));
	EACH(node, topology->nodes)
		json_array_append_new(
			links, json_pack("{ss ss}", "source", node->id, "target", "(no BIER)"));
	return links;
}

/* A file with "bgp" has other defaults than one of "nodes". */
static void spell_out_defaults(json_t *out, const struct topology *topology)
{
	json_t *subdomains = as_list(get(out, "subdomains")), *sd;
	size_t i;

	if (!json_array_size(subdomains))
		json_array_append_new(subdomains, json_object());
	json_array_foreach(subdomains, i, sd)
		if (!get(sd, "encap"))
			json_object_set_new(sd, "encap", json_string("mpls"));
	json_object_set_new(out, key_like(out, "subdomains"), subdomains);
	if (!get(out, "overlay"))
		json_object_set_new(out, "overlay", json_string("igmp"));
	if (!get(out, "access_mode") && topology->cluster)
		json_object_set_new(out, "access_mode", json_string("bridged"));
}

json_t *topology_export(const struct topology *topology)
{
	struct findings findings = { 0 };
	struct reader reader = { .findings = &findings };
	json_t *file = document_open(&reader, topology->text, topology->size);
	json_t *out = json_deep_copy(file), *list = json_array();
	const char *replaced[] = {
		topology->protocol, "hosts", "nodes", "links", "edges", "access"
	};
	bool plain = are_plain_hosts(topology);

	EACH(node, topology->nodes)
		json_array_append_new(list, plain ? host_json(node) : node_json(topology, node));
	copy_own_keys(json_array_get(list, LEARNT_SELF), out, topology);
	for (size_t i = 0; i < ARRAY_SIZE(replaced); i++)
		json_object_del(out, key_like(file, replaced[i]));
	json_object_set_new(out, plain ? "hosts" : "nodes", list);
	if (!plain) {
		json_object_set_new(out, "links", links_json(topology, list));
		spell_out_defaults(out, topology);
	}
	document_close(&reader);
	findings_free(&findings);
	return out;
}
