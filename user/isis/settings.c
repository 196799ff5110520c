#include "isis/settings.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "isis/prefixes.h"
#include "topology/validate.h"
#include "topology/value.h"

#define DEFAULT_METRIC 10
#define DEFAULT_PRIORITY 64
#define DEFAULT_MAX_LSPS 50000
#define DEFAULT_UBIER_SUB_SUB_TLV 250 /* IANA has assigned none */
#define NET_TAIL (SYSTEM_ID_SIZE + 1)

/* Hex digits, with dots between any bytes. Returns how many bytes; 0 if it is not such a text. */
static size_t read_dotted(const char *text, uint8_t *out, size_t room)
{
	size_t digits = 0;

	for (; text && *text; text++) {
		int c = tolower((unsigned char)*text);

		if (c == '.' && digits && digits % 2 == 0)
			continue;
		if (!isxdigit(c) || digits == 2 * room)
			return 0;
		out[digits / 2] = out[digits / 2] << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10);
		digits++;
	}
	return digits % 2 ? 0 : digits / 2;
}

static void read_identity(struct object *object, struct identity *identity)
{
	struct value net = field(object, "net"), area = field(object, "area");
	uint8_t bytes[MAX_AREA + NET_TAIL] = { 0 };
	size_t size = read_dotted(json_string_value(net.json ?: area.json), bytes,
				  net.json ? sizeof(bytes) : MAX_AREA);

	identity->level = integer_or(field(object, "level"), 1, 2, 2);
	if (net.json && size > NET_TAIL && !bytes[size - 1])
		identity->system = id_at(bytes + size - NET_TAIL, SYSTEM_ID_SIZE);
	if (!net.json == !area.json) {
		(void)complain(
			*object->value,
			"give either this router's \"net\", such as \"49.0001.0000.0000.0001.00\", "
			"or the \"area\" of a file that routers share");
	} else if (net.json && !identity->system) {
		(void)complain(net, "expected an area, a system id that is not 0, and 00, as in "
				    "\"49.0001.0000.0000.0001.00\"");
	} else if (!size) {
		(void)complain(area,
			       "expected a text with 1 to %d bytes in hex, such as \"49.0001\" "
			       "with its quotes",
			       MAX_AREA);
	} else {
		identity->area_size = size - (net.json ? NET_TAIL : 0);
		memcpy(identity->area, bytes, identity->area_size);
	}
}

static void read_circuit(const struct value *value, struct isis_settings *isis)
{
	struct circuit_settings circuit = { 0 };
	struct object object;
	const char *name;

	if (!object_open(&object, value))
		return;
	name = read_interface(required(&object, "name"));
	circuit.lan = boolean_or(field(&object, "lan"), false);
	circuit.passive = boolean_or(field(&object, "passive"), false);
	circuit.metric = integer_or(field(&object, "metric"), 1, MAX_LINK_METRIC - 1, 0);
	circuit.priority = integer_or(field(&object, "priority"), 0, 127, DEFAULT_PRIORITY);
	object_close(&object);
	if (!name)
		return;
	EACH(other, isis->listed)
		if (!strcmp(other->name, name))
			(void)complain(*value, "\"%s\" is listed twice; keep one", name);
	snprintf(circuit.name, sizeof(circuit.name), "%s", name);
	isis->listed.at[isis->listed.count++] = circuit;
}

static void read_circuits(struct value list, struct isis_settings *isis)
{
	if (item_count(&list) > MAX_CIRCUITS) {
		(void)complain(list, "more than %d interfaces, which is the limit", MAX_CIRCUITS);
		return;
	}
	isis->listed.at =
		NEW(&list.reader->topology->arena, struct circuit_settings, item_count(&list));
	for (size_t i = 0; i < item_count(&list); i++) {
		struct value one = item(&list, i);

		read_circuit(&one, isis);
	}
}

static void read_options(struct object *object, struct isis_options *options)
{
	options->overload = boolean_or(field(object, "overload"), false);
	options->unsigned_snps = boolean_or(field(object, "unsigned_snps"), false);
	options->hello_interval = integer_or(field(object, "hello_interval"), 1, 600, 3);
	options->hold_time = integer_or(field(object, "hold_time"), 2 * options->hello_interval,
					UINT16_MAX, 10 * options->hello_interval);
	options->lsp_lifetime = integer_or(field(object, "lsp_lifetime"), 60, UINT16_MAX, 1200);
	options->max_lsps =
		integer_or(field(object, "max_lsps"), 1, 4 * DEFAULT_MAX_LSPS, DEFAULT_MAX_LSPS);
	options->ubier_type = integer_or(field(object, "ubier_type"), MPLS_SUB_SUB_TLV + 1, 255,
					 DEFAULT_UBIER_SUB_SUB_TLV);
}

bool read_isis(struct value value)
{
	struct topology *topology = value.reader->topology;
	size_t errors = value.reader->findings->count[ERROR];
	struct isis_settings *isis;
	struct value key_file;
	struct object object;
	const char *path;

	if (!value.json)
		return true;
	if (topology->bgp || topology->cluster)
		return complain(value, "IS-IS is for routers in \"nodes\"; remove this, or \"%s\"",
				topology->bgp ? "bgp" : "hosts");
	if (!object_open(&object, &value))
		return false;
	topology->protocol = "isis";
	topology->isis = isis = NEW(&topology->arena, struct isis_settings, 1);
	read_identity(&object, &isis->identity);
	read_options(&object, &isis->options);
	read_circuits(field(&object, "interfaces"), isis);
	key_file = field(&object, "key_file");
	path = json_string_value(key_file.json);
	if (path && *path == '/')
		isis->key_file = arena_text(&topology->arena, path);
	else if (key_file.json)
		(void)complain(key_file,
			       "expected the absolute path of a file that holds the keys");
	object_close(&object);
	return value.reader->findings->count[ERROR] == errors;
}

/* 192.0.2.1 is 1920.0000.2001, as operators write it. IPv6 gives its last 48 bits. */
static uint64_t system_for(const struct ip *prefix)
{
	uint64_t system = 0;

	if (!ip_is_v4(prefix))
		return id_at(prefix->byte + 16 - SYSTEM_ID_SIZE, SYSTEM_ID_SIZE);
	for (const uint8_t *byte = ip_bytes(prefix); byte < prefix->byte + 16; byte++)
		system = system << 12 | *byte / 100 << 8 | *byte / 10 % 10 << 4 | *byte % 10;
	return system << 16;
}

static bool speaks(const struct node *node)
{
	return node->core.count || node->arcs.count;
}

static void validate_speaker(const struct topology *topology, const struct node *node,
			     struct map *systems, struct findings *findings)
{
	const struct place *place = AT_ITEM("nodes", node - topology->nodes.at);
	uint64_t system = topology->isis->identity.system ?: system_for(&node->prefix);
	struct bier_info info = bier_info_of(topology, node);
	struct pdu_writer writer;
	bool added;

	map_put(systems, &system, sizeof(system), 0, &added);
	if (!added && topology->isis->identity.system)
		report(findings, ERROR, place,
		       "\"net\" is one router's, and this is a second with interfaces; in a file "
		       "that routers share, give \"area\" instead");
	else if (!added || !system)
		report(findings, ERROR, AT_KEY(place, "prefix"),
		       "this gives the system id %s, which is 0 or another router's; use another "
		       "prefix",
		       id_text(system).s);
	validate_core(node, place, findings);
	bier_sub_tlvs_write(&writer, &info, topology->isis->options.ubier_type);
	if (writer.size > MAX_SUB_TLVS)
		report(findings, ERROR, AT_KEY(NULL, "subdomains"),
		       "the advertisement of \"%s\" takes %zu bytes, and IS-IS has room for %d; "
		       "use fewer sub-domains or BSLs",
		       node->id, writer.size, MAX_SUB_TLVS);
	bier_info_free(&info);
}

static bool faces_routers(const struct topology *topology, const char *name)
{
	EACH(node, topology->nodes)
		EACH(core, node->core)
			if (!strcmp(*core, name))
				return true;
	EACH(link, topology->links)
		for (int i = 0; i < 2; i++)
			if (link->end[i].interface && !strcmp(link->end[i].interface, name))
				return true;
	return false;
}

void validate_isis(struct topology *topology, struct findings *findings)
{
	struct map systems = { 0 };

	EACH(sd, topology->subdomains)
		if (sd->te || sd->encap != ENCAP_MPLS || sd->kernel_underlay)
			report(findings, ERROR, AT_ITEM("subdomains", sd - topology->subdomains.at),
			       "IS-IS advertises only BIER over MPLS, and gives the paths itself; "
			       "remove \"encap\", \"mode\" and \"underlay\" here");
	EACH(node, topology->nodes) {
		if (!node->bier || !can_be_bfr_prefix(&node->prefix))
			report(findings, ERROR, AT_ITEM("nodes", node - topology->nodes.at),
			       "IS-IS advertises a BFR by its address; add a \"prefix\" that can "
			       "be routed to, and leave routers without BIER out");
		else if (speaks(node))
			validate_speaker(topology, node, &systems, findings);
	}
	if (!map_count(&systems) && !findings->count[ERROR])
		report(findings, ERROR, AT_ITEM("nodes", 0),
		       "with \"isis\", a router names the interfaces that face other routers; add "
		       "\"core\"");
	EACH(listed, topology->isis->listed)
		if (listed->passive == faces_routers(topology, listed->name))
			report(findings, ERROR,
			       AT_INDEX(AT_KEY(AT_KEY(NULL, "isis"), "interfaces"),
					listed - topology->isis->listed.at),
			       "\"%s\" must be either in a router's \"core\" or \"passive\"; make "
			       "it one of the two",
			       listed->name);
	map_free(&systems);
}

/* "interfaces" overrides what a link of the file says. */
static void add_circuit(struct isis_settings *isis, const char *name, bool lan, uint32_t metric)
{
	struct circuit_settings circuit = { .priority = DEFAULT_PRIORITY };

	EACH(other, isis->circuits)
		if (!strcmp(other->name, name))
			return;
	snprintf(circuit.name, sizeof(circuit.name), "%s", name);
	EACH(listed, isis->listed)
		if (!strcmp(listed->name, name))
			circuit = *listed;
	circuit.lan |= lan;
	circuit.metric = circuit.metric ?: metric;
	if (isis->circuits.count <= MAX_CIRCUITS)
		isis->circuits.at[isis->circuits.count++] = circuit;
}

bool isis_settings_for(struct topology *topology, uint32_t position, struct findings *findings)
{
	const struct node *node = &topology->nodes.at[position];
	const struct place *place = AT_ITEM("nodes", position);
	struct isis_settings *isis = topology->isis;

	validate_interfaces(topology, findings); /* which finds the LANs */
	isis->identity.system = isis->identity.system ?: system_for(&node->prefix);
	isis->circuits.at = NEW(&topology->arena, struct circuit_settings, MAX_CIRCUITS + 1);
	EACH(arc, node->arcs) {
		const struct link *link = &topology->links.at[arc->link];
		const char *name = near_end(link, position)->interface;
		cost_t metric = link_cost(link, position, NULL) / cost_of(1);

		if (name)
			add_circuit(isis, name, link_on_lan(link),
				    MIN(MAX(metric, 1), MAX_LINK_METRIC - 1));
		else
			report(findings, ERROR, AT_ITEM(topology->links_key, arc->link),
			       "no interface for \"%s\"; add \"source_if\" and \"target_if\"",
			       node->id);
	}
	EACH(name, node->core)
		add_circuit(isis, *name, false, DEFAULT_METRIC);
	EACH(listed, isis->listed)
		if (listed->passive)
			add_circuit(isis, listed->name, false, DEFAULT_METRIC);
	if (!speaks(node) || isis->circuits.count > MAX_CIRCUITS)
		report(findings, ERROR, place,
		       "\"%s\" needs 1 to %d interfaces for IS-IS; list them in \"core\"", node->id,
		       MAX_CIRCUITS);
	return !findings->count[ERROR];
}
