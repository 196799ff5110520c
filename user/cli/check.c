/* bier check */
#include <stdlib.h>

#include "cli/cli.h"

/* Links squared, over all sub-domains: each link takes a few shortest-path trees. */
#define PROTECTION_BUDGET 2000000

static void find_unprotected(const struct topology *topology, const struct subdomain *sd,
			     json_t *list)
{
	struct graph graph = { .topology = topology, .sd = sd };

	for (uint32_t node = 0; node < topology->nodes.count; node++) {
		EACH(arc, topology->nodes.at[node].arcs) {
			size_t lost = arc->out && graph_is_bfr(&graph, node) ?
					      unprotected_bfers(&graph, node, arc->link) :
					      0;

			if (lost)
				json_array_append_new(
					list, json_pack("{si ss ss si si}", "link", arc->link,
							"node", topology->nodes.at[node].id,
							"neighbor", topology->nodes.at[arc->to].id,
							"subdomain", sd->id, "bfers", (int)lost));
		}
	}
}

/* NULL if it would take too long. */
static json_t *unprotected_links(const struct topology *topology, bool whatever_the_size)
{
	size_t size = topology->links.count + topology->nodes.count / 2;
	json_t *list;

	if (!whatever_the_size && size * size * topology->subdomains.count > PROTECTION_BUDGET)
		return NULL;
	list = json_array();
	EACH(sd, topology->subdomains)
		if (!sd->te)
			find_unprotected(topology, sd, list);
	return list;
}

static void print_report_json(const struct findings *findings, const struct topology *topology,
			      json_t *unprotected, bool ok)
{
	json_t *lists[] = { json_array(), json_array(), json_array() };

	EACH(finding, findings->list)
		json_array_append_new(
			lists[MIN(finding->severity, FAULT)],
			json_pack("{ss ss}", "place", finding->place, "message", finding->message));
	print_json(json_pack("{sb si si so so so sO?}", "ok", ok, "nodes",
			     topology ? (int)topology->nodes.count : 0, "links",
			     topology ? (int)topology->links.count : 0, "errors", lists[FAULT],
			     "warnings", lists[WARNING], "notices", lists[NOTICE], "unprotected",
			     unprotected));
}

static void print_report(const char *path, const struct findings *findings,
			 const struct topology *topology, const json_t *unprotected)
{
	size_t errors = findings->count[ERROR] + findings->count[FAULT], i;
	const json_t *link;

	EACH(finding, findings->list)
		finding_print(stderr, path, finding);
	if (!topology || errors) {
		print_line("%s: %zu error%s", source_name(path), errors, errors == 1 ? "" : "s");
		return;
	}
	print_line("%s: ok: %zu nodes, %zu links, %zu flows; %zu warning%s", source_name(path),
		   topology->nodes.count, topology->links.count, topology->flows.count,
		   findings->count[WARNING], findings->count[WARNING] == 1 ? "" : "s");
	if (!unprotected)
		puts("fast reroute was not checked, as the file is large; --protection does it");
	else if (json_array_size(unprotected))
		puts("links with no protection, where the agent has no way around a failure:");
	json_array_foreach(unprotected, i, link)
		print_line("  %s[%lld]: from %s to %s, for %lld BFER%s of sub-domain %lld",
			   topology->links_key, number_in(link, "link"), text_in(link, "node"),
			   text_in(link, "neighbor"), number_in(link, "bfers"),
			   number_in(link, "bfers") == 1 ? "" : "s", number_in(link, "subdomain"));
}

int command_check(const struct arguments *args)
{
	struct source source = source_of(args);
	struct findings findings = { 0 };
	struct topology *topology = NULL;
	size_t size = 0;
	char *bytes = source_read(source.path, &size);
	json_t *unprotected;
	bool ok;

	if (!bytes)
		return EXIT_FAILED;
	topology = topology_read(bytes, size, &source.options, &findings);
	free(bytes);
	ok = topology && !findings.count[FAULT];
	unprotected = ok ? unprotected_links(topology, args->protection) : NULL;
	if (args->json)
		print_report_json(&findings, topology, unprotected, ok);
	else
		print_report(source.path, &findings, topology, unprotected);
	json_decref(unprotected);
	topology_free(topology);
	findings_free(&findings);
	return ok ? EXIT_DONE : EXIT_FAILED;
}
