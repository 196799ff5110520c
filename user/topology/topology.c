/* Reads a file's top-level keys, and runs the other readers and the checks in their order. */
#include "topology/topology.h"

#include <stdlib.h>

#include "bgp/learnt.h"
#include "bgp/settings.h"
#include "isis/network.h"
#include "service.h"
#include "topology/adjacencies.h"
#include "topology/containerlab.h"
#include "topology/document.h"
#include "topology/flows.h"
#include "topology/hosts.h"
#include "topology/invent.h"
#include "topology/links.h"
#include "topology/networks.h"
#include "topology/nodes.h"
#include "topology/overlay.h"
#include "topology/policy.h"
#include "topology/relaying.h"
#include "topology/subdomains.h"
#include "topology/validate.h"
#include "topology/validate_flows.h"
#include "topology/value.h"

#define EXPERIMENTAL_NEXT_HEADER 253

static bool read_version(struct value version, bool netjson)
{
	double number;

	if (netjson || !version.json)
		return true;
	if (!read_number(version, &number))
		return false;
	if (number > FORMAT_VERSION)
		return complain(version,
				"this is a version %g file, and this bier reads up to version %d; "
				"upgrade bier",
				number, FORMAT_VERSION);
	return number == FORMAT_VERSION ||
	       complain(version, "there is no version %g; write 1", number);
}

/* The top level's "access" is for each host that has none of its own. */
static struct node read_common_access(struct value access)
{
	struct topology *topology = access.reader->topology;
	struct node common = { 0 };

	if (topology->cluster)
		read_access(access, &common);
	else if (access.json)
		report(access.reader->findings, WARNING, &access.place,
		       "ignored, as it is for \"hosts\"; give each of the \"nodes\" its own");
	if (topology->bgp && common.access.at && !topology->bgp->unlisted.access.at &&
	    !access.reader->findings->count[ERROR])
		read_access(access, &topology->bgp->unlisted);
	return common;
}

/* Reads either "hosts", or "nodes" and "links". False if there is no point in going on. */
static bool read_network(struct value hosts, struct value nodes, struct value links,
			 struct value access, const struct read_options *options, bool netjson)
{
	struct topology *topology = hosts.reader->topology;
	struct node common = read_common_access(access);

	if (topology->bgp) {
		topology->bgp->lists_routers = hosts.json || nodes.json;
		if (item_count(&links))
			return complain(links, "with \"bgp\", probes find the links; remove these, "
					       "and give each node its \"core\" interfaces");
		if (!topology->bgp->lists_routers) {
			add_stand_in_host(topology);
			return true;
		}
	}
	if (topology->cluster) {
		if (item_count(&links))
			(void)complain(links,
				       "\"hosts\" reach each other by IP routing, and have no "
				       "links; remove these, or use \"nodes\"");
		return read_hosts(hosts, &common, options->names);
	}
	if (hosts.json)
		report(hosts.reader->findings, WARNING, &hosts.place,
		       "ignored, as the file has \"nodes\"; keep only one of the two");
	read_all_nodes(nodes);
	read_links(links, options->cost_key, netjson);
	return !links.reader->text.broken;
}

static void read_root(struct object *root, const struct read_options *options)
{
	struct findings *findings = root->value->reader->findings;
	struct topology *topology = root->value->reader->topology;
	const char *type = json_string_value(field(root, "type").json);
	bool netjson = type && same_word(type, "NetworkGraph");
	struct value subdomains = field(root, "subdomains"), nodes = field(root, "nodes");
	struct value hosts = field(root, "hosts"), access_mode = field(root, "access_mode"),
		     containerlab;
	struct value fanout = field(root, "fanout"), bgp = field(root, "bgp"),
		     local = field(root, "local");
	struct value isis = field(root, "isis");
	struct value links = field(root, "links"), edges = field(root, "edges");
	struct value access = field(root, "access");
	struct value overlay = field(root, "overlay"), igmp = field(root, "igmp");
	struct value flows = field(root, "flows"), next_header = field(root, "tunnel_next_header");

	root->value->reader->foreign = netjson || (type && same_word(type, "clab"));
	if (!read_version(field(root, "version"), netjson)) {
		root->asked_count = 0; /* so that no key of another version is called misplaced */
		return;
	}
	topology->directed = boolean_or(field(root, "directed"), false);
	topology->domain = integer_or(field(root, "domain"), 0, MAX_DOMAIN, 0);
	topology->mtu = integer_or(field(root, "mtu"), 576, 16000, 0);
	topology->tunnel_next_header = integer_or(next_header, 143, 254, EXPERIMENTAL_NEXT_HEADER);
	topology->strict_df = boolean_or(field(root, "strict_df"), false);
	if (local.json)
		topology->local = LOCAL_BIER0 + CHOICE(local, "bier0", "nic");
	topology->native = boolean_or(field(root, "native"), true);
	read_traffic_class(field(root, "traffic_class"), topology->traffic_class);
	if (links.json && edges.json)
		(void)complain(edges, "the file has \"links\" too; put them all in one list");
	if (!nodes.json && !hosts.json && !bgp.json) {
		containerlab = field(root, "topology");
		find_containerlab_lists(&containerlab, &nodes, &links);
	}
	topology->cluster = (hosts.json || bgp.json) && !nodes.json;
	if (!read_bgp(bgp) || !read_isis(isis))
		return;
	topology->bridged_access =
		access_mode.json ? CHOICE(access_mode, "routed", "bridged") : topology->cluster;
	read_subdomains(subdomains);
	if (!read_network(hosts, nodes, links.json ? links : edges, access, options, netjson))
		return;
	if (topology->bgp)
		validate_bgp(topology, findings);
	if (topology->bgp && options->learnt &&
	    (findings->count[ERROR] || !take_learnt(topology, options->learnt, findings)))
		return;
	connect_nodes(topology);
	if (options->lab)
		invent_for_lab(topology);
	if (topology->isis &&
	    (findings->count[ERROR] || !take_isis(topology, options->learnt, findings)))
		return;
	index_subdomains(topology, findings);
	read_relaying(fanout);
	read_adjacencies(subdomains);
	read_overlay(overlay, igmp);
	read_flows(flows);
	validate_interfaces(topology, findings);
	validate_networks(topology, findings);
	/* What was learnt has been judged router by router, so that none can fail the whole. */
	if (!topology->learnt)
		validate_domain(topology, findings);
	validate_flows(topology, findings);
}

struct topology *topology_read(const char *bytes, size_t size, const struct read_options *options,
			       struct findings *findings)
{
	struct reader reader = { .topology = xcalloc(1, sizeof(struct topology)),
				 .findings = findings };
	struct value value = { .reader = &reader };
	struct object root;

	value.json = document_open(&reader, bytes, size);
	if (value.json && !json_is_object(value.json)) {
		report(findings, ERROR, NULL,
		       "expected an object with \"hosts\", or with \"nodes\" and \"links\"");
	} else if (value.json && object_open(&root, &value)) {
		read_root(&root, options);
		object_close(&root);
	}
	if (reader.topology->protocol) {
		reader.topology->text = arena_copy(&reader.topology->arena, bytes, size);
		reader.topology->size = size;
		reader.topology->in_lab = options->lab;
	}
	map_free(&reader.unknown_keys);
	document_close(&reader);
	if (!findings->count[ERROR])
		return reader.topology;
	topology_free(reader.topology);
	return NULL;
}
