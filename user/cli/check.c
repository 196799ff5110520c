/* bier check: says what is wrong with a file, and which links have no fast reroute. */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"
#include "protocols/protocols.h"
#include "tables/tree_cost.h"

/* Links squared, over all sub-domains: each link takes a few shortest-path trees. */
#define PROTECTION_BUDGET 2000000
#define PLACES_SHOWN 3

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

	if (topology->cluster)
		return json_array();
	if (!whatever_the_size && size * size * topology->subdomains.count > PROTECTION_BUDGET)
		return NULL;
	list = json_array();
	EACH(sd, topology->subdomains)
		if (!sd->te)
			find_unprotected(topology, sd, list);
	return list;
}

static json_t *trees_json(const struct topology *topology)
{
	struct tree_cost worst = tree_cost_at_worst(topology);

	return json_pack("{si si si si si}", "fanout", topology->fanout, "most_copies",
			 (int)worst.copies, "most_hops", worst.hops, "most_zone_entries",
			 (int)worst.zone_entries, "longest_bsl", topology->long_bsl);
}

static void print_report_json(const struct findings *findings, const struct topology *topology,
			      json_t *unprotected, bool ok)
{
	json_t *lists[] = { json_array(), json_array(), json_array() };
	json_t *trees = topology && topology->relaying ? trees_json(topology) : NULL;

	EACH(finding, findings->list)
		json_array_append_new(
			lists[MIN(finding->severity, FAULT)],
			json_pack("{ss ss}", "place", finding->place, "message", finding->message));
	print_json(json_pack("{sb si si so so so sO? so*}", "ok", ok, "nodes",
			     topology ? (int)topology->nodes.count : 0, "links",
			     topology ? (int)topology->links.count : 0, "errors", lists[FAULT],
			     "warnings", lists[WARNING], "notices", lists[NOTICE], "unprotected",
			     unprotected, "relay_trees", trees));
}

/* Findings that say the same thing of the same key, though perhaps with other names or numbers. */
struct repeats {
	const struct finding *first[PLACES_SHOWN];
	size_t count;
	bool messages_differ;
};

/* The last step of a place without its numbers: nodes[2].bsl[0] gives ".bsl[]". */
static const char *last_key(struct arena *arena, const char *place)
{
	const char *dot = strrchr(place, '.');
	char *key = arena_text(arena, dot ? dot : place), *end = key;

	for (const char *c = key; *c; c++)
		if (!isdigit((unsigned char)*c))
			*end++ = *c;
	*end = 0;
	return key;
}

static void print_repeats(const char *path, const struct repeats *repeats, struct arena *arena)
{
	struct finding line = *repeats->first[0];
	const char *places = line.place;

	/* A few different messages are worth reading one by one. */
	if (repeats->count == 1 || (repeats->messages_differ && repeats->count <= PLACES_SHOWN)) {
		for (size_t i = 0; i < repeats->count; i++)
			finding_print(stderr, path, repeats->first[i]);
		return;
	}
	for (size_t i = 1; i < MIN(repeats->count, PLACES_SHOWN); i++)
		places = arena_printf(arena, "%s, %s", places, repeats->first[i]->place);
	line.message = arena_printf(arena, "%s (%zu %s: %s%s)", line.message, repeats->count,
				    repeats->messages_differ ? "like this" : "times", places,
				    repeats->count > PLACES_SHOWN ? ", ...; -v lists all" : "");
	finding_print(stderr, path, &line);
}

static void print_findings(const char *path, const struct findings *findings)
{
	struct arena arena = { 0 };
	struct map kinds = { 0 };

	EACH(finding, findings->list) {
		const char *kind = arena_printf(&arena, "%d %s %s", finding->severity,
						last_key(&arena, finding->place), finding->format);
		struct repeats *repeats =
			map_put(&kinds, kind, strlen(kind), sizeof(*repeats), NULL);

		if (repeats->count < PLACES_SHOWN)
			repeats->first[repeats->count] = finding;
		repeats->count++;
		repeats->messages_differ |=
			strcmp(finding->message, repeats->first[0]->message) != 0;
	}
	EACH_VALUE(struct repeats, repeats, &kinds)
		print_repeats(path, repeats, &arena);
	map_free(&kinds);
	arena_free(&arena);
}

static const char *plural(size_t count)
{
	return count == 1 ? "" : "s";
}

static void print_unprotected(const struct topology *topology, const json_t *unprotected)
{
	size_t count = json_array_size(unprotected), i;
	const json_t *link;

	if (!unprotected)
		puts("fast reroute was not checked, as the file is large; --protection does it");
	if (!count)
		return;
	printf("in %zu place%s the agent has no way around a failed link:%s", count, plural(count),
	       verbose ? "\n" : "");
	json_array_foreach(unprotected, i, link) {
		if (verbose) {
			print_line("  %s[%lld]: from %s to %s, for %lld BFER%s of sub-domain %lld",
				   topology->links_key, number_in(link, "link"),
				   text_in(link, "node"), text_in(link, "neighbor"),
				   number_in(link, "bfers"), plural(number_in(link, "bfers")),
				   number_in(link, "subdomain"));
		} else if (i < PLACES_SHOWN) {
			printf("%s %s[%lld] from ", i ? "," : "", topology->links_key,
			       number_in(link, "link"));
			put_text(stdout, text_in(link, "node"));
		}
	}
	if (!verbose)
		puts(count > PLACES_SHOWN ? ", ...; -v lists all" : "");
}

static void print_trees(const struct topology *topology)
{
	struct tree_cost worst = tree_cost_at_worst(topology);

	printf("if every host receives, one sends at most %zu cop%s of a packet, which takes at "
	       "most %u hop%s",
	       worst.copies, worst.copies == 1 ? "y" : "ies", worst.hops, plural(worst.hops));
	if (worst.zone_entries)
		printf(" and enters another zone at most %zu time%s", worst.zone_entries,
		       plural(worst.zone_entries));
	putchar('\n');
}

/* The verdict is the last line, where the eye and `tail` find it. */
static void print_report(const char *path, const struct findings *findings,
			 const struct topology *topology, const json_t *unprotected)
{
	size_t errors = findings->count[ERROR] + findings->count[FAULT];

	if (verbose) {
		EACH(finding, findings->list)
			finding_print(stderr, path, finding);
	} else {
		print_findings(path, findings);
	}
	if (!topology || errors) {
		print_line("%s: %zu error%s", source_name(path), errors, plural(errors));
		return;
	}
	if (topology->relaying && topology->nodes.count > 1)
		print_trees(topology);
	if (topology->protocol) {
		struct arena arena = { 0 };

		print_line("%s: ok: routers from %s; %zu warning%s", source_name(path),
			   protocol_of(topology)->summary(topology, &arena),
			   findings->count[WARNING], plural(findings->count[WARNING]));
		arena_free(&arena);
		return;
	}
	if (topology->cluster) {
		print_line("%s: ok: %zu host%s, %u zone%s, %zu flow%s; %zu warning%s",
			   source_name(path), topology->nodes.count, plural(topology->nodes.count),
			   topology->zone_count, plural(topology->zone_count),
			   topology->flows.count, plural(topology->flows.count),
			   findings->count[WARNING], plural(findings->count[WARNING]));
		return;
	}
	print_unprotected(topology, unprotected);
	print_line("%s: ok: %zu node%s, %zu link%s, %zu flow%s; %zu warning%s", source_name(path),
		   topology->nodes.count, plural(topology->nodes.count), topology->links.count,
		   plural(topology->links.count), topology->flows.count,
		   plural(topology->flows.count), findings->count[WARNING],
		   plural(findings->count[WARNING]));
}

int command_check(const struct arguments *args)
{
	struct source source = source_of(args);
	struct host_names names = { 0 };
	struct findings findings = { 0 };
	struct topology *topology = NULL;
	size_t size = 0;
	char *bytes = source_read(source.path, &size);
	json_t *unprotected;
	bool ok;

	if (!bytes)
		return EXIT_FAILED;
	source.options.names = &names;
	topology = source_topology(&source, bytes, size, &findings);
	host_names_free(&names);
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
