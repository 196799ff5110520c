/* IS-IS routers on simulated links, for what takes long or needs many. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "isis/network.h"
#include "topology/topology.h"

#define TEST(name) static void name(void **state __attribute__((unused)))
#define MAX_ROUTERS (MAX_ADJACENCIES + 2)
#define SYSTEM(n) ((uint64_t)((n) + 1) << 16)

struct frame {
	const struct isis *from;
	const struct circuit *circuit;
	struct bytes pdu;
};

/* Circuits of one name share a link. */
static struct {
	struct isis routers[MAX_ROUTERS];
	const char *files[MAX_ROUTERS];
	size_t count;
	uint64_t now;
	unsigned int loss, sent; /* one in `loss` LSPs and SNPs is lost */
	VECTOR(struct frame) frames;
	struct arena arena;
} net;

static bool send_pdu(void *from, const struct circuit *circuit, struct bytes pdu)
{
	if (!net.loss || pdu.at[4] <= 17 || mix32(++net.sent) % net.loss)
		*PUSH(net.frames) = (struct frame){
			from, circuit, { arena_copy(&net.arena, pdu.at, pdu.size), pdu.size }
		};
	return true;
}

static void ignore(void *context, const char *news)
{
	(void)context;
	(void)news;
}

static struct topology *model_of(size_t n)
{
	struct isis_learnt learnt = { .self = net.routers[n].prefix, .isis = &net.routers[n] };
	struct findings findings = { 0 };
	struct topology *topology =
		topology_read(net.files[n], strlen(net.files[n]),
			      &(struct read_options){ .learnt = &learnt }, &findings);

	assert_non_null(topology);
	findings_free(&findings);
	return topology;
}

static struct isis *add_router(const char *core, const char *keys)
{
	size_t n = net.count++;
	struct isis *isis = &net.routers[n];
	struct topology *topology;

	*isis = (struct isis){ send_pdu, ignore, isis, .hostname = "r",
			       .prefix = ip_from((uint8_t[]){ 10, 0, 0, n + 1 }, 4) };
	net.files[n] = arena_printf(&net.arena,
				    "isis: {net: 49.0000.0000.%04zx.00, %s}\nnodes: [{id: r, "
				    "prefix: 10.0.0.%zu, core: [%s]}]",
				    n + 1, keys, n + 1, core);
	topology = model_of(n);
	isis_configure(isis, topology->isis);
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		circuit_set_link(isis, circuit,
				 &(struct circuit_link){
					 1, 1500, { { 2, 0, 0, 0, 0, n } }, 1, { isis->prefix } },
				 NULL);
	topology_free(topology);
	return isis;
}

static void deliver(const struct frame *frame)
{
	for (struct isis *to = net.routers; to < net.routers + net.count; to++) {
		struct circuit *circuit = isis_circuit(to, frame->circuit->settings.name);

		if (circuit && to != frame->from)
			isis_receive(to, circuit, &frame->circuit->link.mac, frame->pdu);
	}
}

/* The clock jumps to when some router has asked to run. */
static void run_for(unsigned int seconds)
{
	uint64_t end = net.now + seconds * SECOND;

	while (net.now < end) {
		uint64_t next = end;

		for (size_t n = 0; n < net.count; n++) {
			uint64_t wanted;

			net.routers[n].now = net.now;
			wanted = isis_run(&net.routers[n]);
			next = MIN(next, wanted);
		}
		EACH(frame, net.frames)
			deliver(frame);
		net.now = net.frames.count ? net.now + MILLISECOND : MAX(next, net.now + 1);
		net.frames.count = 0;
	}
}

static int clean_up(void **state)
{
	(void)state;
	while (net.count)
		isis_clear(&net.routers[--net.count]);
	free(net.frames.at);
	arena_free(&net.arena);
	memset(&net, 0, sizeof(net));
	return 0;
}

/* How many next hops router n has to a prefix. */
static size_t ways_to(size_t n, const char *text)
{
	struct topology *topology = model_of(n);
	struct prefix to;
	size_t ways = 0;

	assert_true(prefix_parse(text, &to));
	EACH(route, topology->isis->routes)
		ways += memcmp(&route->to, &to, sizeof(to)) ? 0 : route->count;
	topology_free(topology);
	return ways;
}

static void set_subnets(struct isis *isis, unsigned int count)
{
	for (isis->subnets.count = 0; count--;)
		PUSH(isis->subnets)->prefix =
			(struct prefix){ ip_from((uint8_t[]){ 10, 1, count >> 8, count }, 4), 128 };
	isis->must_originate = true;
}

#define LAN "interfaces: {name: lan, lan: true}"

TEST(lsps_are_renewed_and_those_of_a_dead_router_age_out)
{
	struct isis *a = add_router("ab", ""), *b = add_router("ab", "");
	uint64_t changes;
	uint32_t sequence;

	run_for(10);
	changes = a->changes;
	sequence = lsp_find(a, SYSTEM(1))->entry.sequence;
	run_for(2000);
	assert_int_equal(lsp_find(a, SYSTEM(1))->entry.sequence, sequence + 2);
	assert_int_equal(a->changes, changes);
	isis_clear(b);
	net.count--;
	run_for(31);
	assert_int_equal(ways_to(0, "10.0.0.2"), 0);
	assert_true(lsp_find(a, SYSTEM(1))->entry.lifetime);
	run_for(1260);
	assert_null(lsp_find(a, SYSTEM(1)));
}

TEST(fragments_come_and_go_though_a_third_of_the_pdus_is_lost)
{
	struct isis *a = add_router("ab", "");

	add_router("ab, lan", LAN);
	add_router("lan", LAN);
	add_router("lan", LAN);
	net.loss = 3;
	set_subnets(a, 2000);
	run_for(300);
	assert_non_null(lsp_find(a, SYSTEM(0) + 12));
	for (size_t n = 1; n < net.count; n++)
		assert_int_equal(map_count(&net.routers[n].lsps), map_count(&a->lsps));
	assert_int_equal(ways_to(2, "10.1.0.0"), 1);
	set_subnets(a, 0);
	run_for(1300);
	assert_int_equal(ways_to(2, "10.1.0.0"), 0);
	assert_int_equal(map_count(&net.routers[2].lsps), 5);
}

TEST(a_path_over_a_lan_ties_with_one_over_links)
{
	add_router("ab, ac", "");
	add_router("ab, lan", LAN);
	add_router("ac, cd", "");
	add_router("cd, lan", LAN);
	run_for(10);
	assert_int_equal(ways_to(0, "10.0.0.4"), 2);
	assert_int_equal(ways_to(3, "10.0.0.1"), 2);
	assert_int_equal(ways_to(0, "10.0.0.2"), 1);
}

TEST(each_direction_has_its_own_metric)
{
	add_router("ab, ac", "interfaces: {name: ab, metric: 20}");
	add_router("ab, bc", "");
	add_router("ac, bc", "");
	run_for(10);
	assert_int_equal(ways_to(0, "10.0.0.2"), 2);
	assert_int_equal(ways_to(1, "10.0.0.1"), 1);
}

TEST(sequence_numbers_start_again_once_every_copy_has_gone)
{
	struct isis *a = add_router("ab", ""), *b = add_router("ab", "");

	run_for(10);
	origin_overtaken(a, lsp_find(a, SYSTEM(0)), UINT32_MAX);
	run_for(1200);
	assert_int_equal(ways_to(1, "10.0.0.1"), 0);
	run_for(130);
	assert_int_equal(lsp_find(b, SYSTEM(0))->entry.sequence, 1);
	assert_int_equal(ways_to(1, "10.0.0.1"), 1);
}

TEST(a_router_is_overloaded_for_as_long_as_it_lacks_room)
{
	struct isis *a = add_router("ab", "");

	add_router("ab, bc", "max_lsps: 4");
	add_router("bc", "");
	run_for(10);
	set_subnets(a, 500);
	for (int i = 0; i < 10; i++) {
		run_for(50);
		assert_int_equal(ways_to(2, "10.0.0.1"), 0);
	}
	set_subnets(a, 0);
	run_for(200);
	assert_int_equal(ways_to(2, "10.0.0.1"), 1);
}

TEST(a_lan_has_a_limit)
{
	struct circuit *lan = isis_circuit(add_router("lan", LAN), "lan");

	for (size_t n = 1; n < MAX_ROUTERS; n++) {
		struct isis *other = add_router("lan", LAN);

		assert_int_equal(lan->refused, 0);
		isis_run(other);
		isis_receive(net.routers, lan, &net.frames.at->circuit->link.mac,
			     net.frames.at->pdu);
		net.frames.count = 0;
	}
	assert_int_equal(lan->adjacencies.count, MAX_ADJACENCIES);
	assert_non_null(strstr(lan->refusal, "the limit"));
}

#define CASE(name) cmocka_unit_test_teardown(name, clean_up)

int main(void)
{
	const struct CMUnitTest tests[] = {
		CASE(lsps_are_renewed_and_those_of_a_dead_router_age_out),
		CASE(fragments_come_and_go_though_a_third_of_the_pdus_is_lost),
		CASE(a_path_over_a_lan_ties_with_one_over_links),
		CASE(each_direction_has_its_own_metric),
		CASE(sequence_numbers_start_again_once_every_copy_has_gone),
		CASE(a_router_is_overloaded_for_as_long_as_it_lacks_room),
		CASE(a_lan_has_a_limit),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
