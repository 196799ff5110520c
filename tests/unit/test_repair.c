/* On seeded random networks: a repaired packet never comes back, whichever equal path it takes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "tables/tables.h"
#include "topology/topology.h"

#define NODES 12

struct network {
	struct topology *topology;
	struct tables *tables[NODES];
};

static uint32_t draw(uint32_t *seed, uint32_t below)
{
	return mix32(++*seed) % below;
}

/* A ring with chords, so that every link can be repaired around. */
static struct topology *random_topology(uint32_t seed)
{
	struct findings findings = { 0 };
	struct topology *topology;
	char *text = NULL;
	size_t size = 0;
	FILE *out = open_memstream(&text, &size);

	fputs("{\"subdomains\": {\"encap\": \"mpls\"}, \"nodes\": [", out);
	for (int i = 0; i < NODES; i++)
		fprintf(out, "{\"id\": %d, \"prefix\": \"192.0.2.%d\"},", i, i + 1);
	fputs("], \"links\": [", out);
	for (uint32_t i = 0; i < NODES + 4; i++)
		fprintf(out, "{\"source\": %u, \"target\": %u, \"cost\": %u},", i % NODES,
			(i + 1 + (i < NODES ? 0 : draw(&seed, NODES - 2))) % NODES, draw(&seed, 4));
	fputs("]}", out);
	fclose(out);
	topology = topology_read(text, size, &(struct read_options){ 0 }, &findings);
	findings_free(&findings);
	free(text);
	return topology;
}

/* By the tables of routers that know of no failure. */
static bool passes(const struct network *net, uint32_t from, uint32_t to, uint32_t avoided)
{
	const struct hops *hops = net->tables[from]->birts.at->usual[to];

	for (size_t i = 0; from != avoided && from != to && i < hops->count; i++)
		if (passes(net, hops->at[i]->node, to, avoided))
			return true;
	return from == avoided;
}

static void check_failure(const struct network *net, uint32_t root, uint32_t link,
			  size_t repairs[2])
{
	bool down[NODES + 4] = { false };
	struct tables *after;

	down[link] = true;
	after = tables_compute(net->topology, root, NULL, &(struct underlay){ .link_down = down });
	for (uint32_t to = 0; to < NODES; to++) {
		for (size_t table = 0; to != root && table < after->groups.at->tables.count;
		     table++) {
			const struct hop *usual = birt_hop(net->tables[root]->birts.at, to, table);
			const struct hop *hop = birt_hop(after->birts.at, to, table);

			assert_non_null(hop);
			assert_int_not_equal(hop->link, link);
			if (usual->link != link)
				assert_int_equal(hop->link, usual->link);
			if (usual->link != link || hop->link == NONE)
				continue;
			assert_false(passes(
				net, far_end(&net->topology->links.at[hop->link], root)->node,
				hop->node, root));
			assert_false(passes(net, hop->node, to, root));
			repairs[hop->tunnel]++;
		}
	}
	tables_free(after);
}

static void repairs_are_loop_free(void **state __attribute__((unused)))
{
	size_t repairs[2] = { 0, 0 };

	for (uint32_t seed = 0; seed < 40; seed++) {
		struct network net = { random_topology(seed * 1000), { NULL } };

		for (uint32_t node = 0; node < NODES; node++)
			net.tables[node] = tables_compute(net.topology, node, NULL, NULL);
		for (uint32_t node = 0; node < NODES; node++)
			EACH(arc, net.topology->nodes.at[node].arcs)
				check_failure(&net, node, arc->link, repairs);
		for (uint32_t node = 0; node < NODES; node++)
			tables_free(net.tables[node]);
		topology_free(net.topology);
	}
	assert_true(repairs[0] > 1000 && repairs[1] > 1000);
}

int main(void)
{
	const struct CMUnitTest tests[] = { cmocka_unit_test(repairs_are_loop_free) };

	return cmocka_run_group_tests(tests, NULL, NULL);
}
