#include "bgp/settings.h"

#include <string.h>

#include "bgp/attribute.h"
#include "bgp/rib.h"
#include "topology/nodes.h"
#include "topology/validate.h"
#include "topology/value.h"

#define MAX_ALLOWED 256

static void read_peers(struct value list, struct bgp_settings *bgp)
{
	if (list.json && (!item_count(&list) || item_count(&list) > MAX_PEERS)) {
		(void)complain(list, "give the addresses of 1 to %d route reflectors", MAX_PEERS);
		return;
	}
	bgp->peers.at = NEW(&list.reader->topology->arena, struct ip, MAX_PEERS);
	for (size_t i = 0; i < item_count(&list); i++) {
		struct value one = item(&list, i);
		struct ip peer;

		if (!one.json || !read_unicast(one, false, &peer))
			continue;
		if (!ip_is_v4(&peer) && ip_is_link_local(&peer))
			(void)complain(one,
				       "%s is link-local; give an address that can be routed to",
				       ip_text(&peer).s);
		EACH(other, bgp->peers)
			if (ip_equal(other, &peer))
				(void)complain(one, "%s is listed twice; keep one",
					       ip_text(&peer).s);
		bgp->peers.at[bgp->peers.count++] = peer;
	}
}

static void read_allowed(struct value list, struct bgp_settings *bgp)
{
	if (list.json && (!item_count(&list) || item_count(&list) > MAX_ALLOWED)) {
		(void)complain(list, "give 1 to %d prefixes, or remove this to allow any",
			       MAX_ALLOWED);
		return;
	}
	bgp->allow.at = NEW(&list.reader->topology->arena, struct prefix, item_count(&list));
	for (size_t i = 0; i < item_count(&list); i++) {
		struct prefix *prefix = &bgp->allow.at[bgp->allow.count++];
		struct value one = item(&list, i);

		if (read_prefix(one, prefix) && !prefix_is_network(prefix))
			(void)complain(
				one, "%s has bits set past its length; give the network's address",
				prefix_text(prefix).s);
	}
}

static const char *read_password_file(struct value value)
{
	const char *path = json_string_value(value.json);

	if (path && *path == '/')
		return arena_text(&value.reader->topology->arena, path);
	if (value.json)
		(void)complain(value,
			       "expected the absolute path of a file that holds the password");
	return NULL;
}

static void read_unlisted(struct object *object, struct node *node)
{
	struct topology *topology = object->value->reader->topology;
	struct value keys[] = { field(object, "zone"), field(object, "bfr_id"),
				field(object, "access") };
	char buffer[32];
	const char *zone = text_of(keys[0], buffer);

	*node = (struct node){ .bier = true, .place = "bgp" };
	if (keys[0].json && (!zone || strlen(zone) > MAX_ZONE))
		(void)complain(keys[0], "expected a text of up to %d bytes", MAX_ZONE);
	else if (zone && *zone)
		node->zone_name = arena_text(&topology->arena, zone);
	node->everywhere.bfr_id = integer_or(keys[1], 1, MAX_BFR_ID, 0);
	read_access(keys[2], node);
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		if (keys[i].json && !topology->cluster)
			(void)complain(keys[i], "this is for a host of a cluster; remove it, and "
						"describe a router in \"nodes\"");
}

bool read_bgp(struct value value)
{
	struct topology *topology = value.reader->topology;
	size_t errors = value.reader->findings->count[ERROR];
	struct bgp_settings *bgp;
	struct object object;

	if (!value.json)
		return true;
	if (!object_open(&object, &value))
		return false;
	topology->protocol = "bgp";
	topology->bgp = bgp = NEW(&topology->arena, struct bgp_settings, 1);
	bgp->asn = integer_or(required(&object, "asn"), 1, UINT32_MAX - 1, 0);
	read_peers(required(&object, "peers"), bgp);
	read_allowed(field(&object, "allow"), bgp);
	bgp->password_file = read_password_file(field(&object, "password_file"));
	bgp->port = integer_or(field(&object, "port"), 1, UINT16_MAX, BGP_PORT);
	bgp->max_routes = integer_or(field(&object, "max_routes"), 1, MAX_HOSTS - 1, MAX_HOSTS - 1);
	bgp->ubier_type = integer_or(field(&object, "ubier_type"), LAST_ASSIGNED_TLV + 1,
				     UINT16_MAX, DEFAULT_UBIER_TYPE);
	bgp->hold_time = integer_or(field(&object, "hold_time"), 3, UINT16_MAX, 30);
	bgp->restart_time = integer_or(field(&object, "restart_time"), 1, 4095, 60);
	bgp->stale_time = integer_or(field(&object, "stale_time"), 0, 3600, 15);
	read_unlisted(&object, &bgp->unlisted);
	object_close(&object);
	if (!bgp->peers.count && value.reader->findings->count[ERROR] == errors)
		(void)complain(value, "\"peers\" has no address; give that of a route reflector");
	return value.reader->findings->count[ERROR] == errors;
}

void add_stand_in_host(struct topology *topology)
{
	struct node *node = NEW(&topology->arena, struct node, 1);

	*node = topology->bgp->unlisted;
	node->id = "this host";
	node->prefix = topology->bgp->peers.at[0]; /* for its family */
	node->everywhere.bfr_id = MAX(node->everywhere.bfr_id, 1);
	topology->nodes.at = node;
	topology->nodes.count = 1;
}

static void validate_router(const struct topology *topology, const struct node *node,
			    struct findings *findings)
{
	const struct place *place = AT_ITEM("nodes", node - topology->nodes.at);

	if (!ip_is_set(&node->prefix) || !node->bier)
		report(findings, ERROR, place,
		       "BGP advertises a BFR by its address; add a \"prefix\", and leave routers "
		       "without BIER out");
	if (!node->core.count)
		report(findings, ERROR, place,
		       "with \"bgp\", a router names the interfaces that face other routers; add "
		       "\"core\"");
	validate_core(node, place, findings);
}

void validate_bgp(struct topology *topology, struct findings *findings)
{
	struct bgp_writer writer;

	EACH(sd, topology->subdomains) {
		const struct place *place = AT_ITEM("subdomains", sd - topology->subdomains.at);

		if (sd->te || is_bi6(sd))
			report(findings, ERROR, place,
			       "BGP has no advertisement for BIER-TE or BI6; remove this "
			       "sub-domain, "
			       "or \"bgp\"");
		else if (!topology->cluster && !sd->kernel_underlay)
			report(findings, ERROR, place,
			       "BGP tells of routers and not of links, so the kernel's routes must "
			       "give the paths; set \"underlay\": \"kernel\" in each sub-domain");
	}
	EACH(node, topology->nodes) {
		if (!topology->cluster)
			validate_router(topology, node, findings);
		if (!findings->count[ERROR] && !own_update_write(&writer, topology, node))
			report(findings, ERROR, AT_KEY(NULL, "subdomains"),
			       "the advertisement of \"%s\" does not fit a BGP message of %d "
			       "bytes; "
			       "use fewer sub-domains or BSLs",
			       node->id, BGP_MAX_MESSAGE);
	}
}

bool bgp_allows(const struct bgp_settings *settings, const struct ip *prefix)
{
	EACH(allowed, settings->allow)
		if (prefix_contains(allowed, prefix))
			return true;
	return !settings->allow.count;
}

bool own_update_write(struct bgp_writer *writer, const struct topology *topology,
		      const struct node *node)
{
	struct bier_info attribute = bier_info_of(topology, node);
	struct advertisement route = { node->prefix, .zone = node->zone_name ?: "" };
	struct bgp_writer value;

	value.size = 0;
	bier_attribute_write(&value, &attribute, topology->bgp->ubier_type);
	bier_info_free(&attribute);
	route.attribute = (struct bytes){ value.at, value.size };
	return value.size <= sizeof(value.at) &&
	       bgp_announce_write(writer, &route, topology->bgp->asn);
}
