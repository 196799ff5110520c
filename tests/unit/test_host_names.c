/* How DNS's answers become a list of hosts, with a clock that the test turns. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "topology/topology.h"

#define START (1000 * SECOND)

static struct host_names names;

static struct ip host(size_t n)
{
	return ip_from((uint8_t[]){ 10, 20, (n + 1) >> 8, (n + 1) & 0xFF }, 4);
}

/* The hosts from `first` to before `end`. */
static void answer(size_t first, size_t end, uint64_t time)
{
	struct ip *addresses = xcalloc(end - first + 1, sizeof(*addresses));

	for (size_t n = first; n < end; n++)
		addresses[n - first] = host(n);
	host_name_heard(&names, "bier", addresses, end - first, time);
	free(addresses);
}

/* 0 if the list is refused. */
static size_t hosts_listed(void)
{
	struct findings findings = { 0 };
	struct topology *topology =
		topology_read("dns:bier", strlen("dns:bier"),
			      &(struct read_options){ .names = &names }, &findings);
	size_t count = topology ? topology->nodes.count : 0;

	topology_free(topology);
	findings_free(&findings);
	return count;
}

static int three_hosts(void **state)
{
	(void)state;
	names = (struct host_names){ 0 };
	host_name_want(&names, "bier");
	answer(0, 3, START);
	host_names_settle(&names, true);
	return 0;
}

static int forget(void **state)
{
	(void)state;
	host_names_free(&names);
	return 0;
}

static void a_host_goes_after_a_minute_of_answers_without_it(void **state)
{
	(void)state;
	answer(0, 2, START);
	answer(0, 2, START + 60 * SECOND - 1);
	assert_false(names.changed);
	assert_int_equal(hosts_listed(), 3);
	answer(0, 2, START + 60 * SECOND);
	assert_true(names.changed);
	assert_int_equal(hosts_listed(), 2);
}

static void a_return_or_a_failure_starts_the_minute_again(void **state)
{
	(void)state;
	answer(0, 2, START);
	answer(0, 3, START + 30 * SECOND);
	answer(0, 2, START + 60 * SECOND);
	host_name_failed(&names, "bier", "no server has answered");
	answer(0, 2, START + 120 * SECOND);
	answer(0, 0, START + 180 * SECOND);
	answer(0, 0, START + 9000 * SECOND);
	answer(0, 2, START + 9003 * SECOND);
	assert_false(names.changed);
	assert_int_equal(hosts_listed(), 3);
}

static void this_host_stays_in_its_own_list(void **state)
{
	(void)state;
	names.self = host(0);
	answer(2, 3, START);
	answer(2, 3, START + 60 * SECOND);
	assert_int_equal(hosts_listed(), 2);
}

static void the_limit_on_hosts_holds_for_names(void **state)
{
	(void)state;
	answer(0, MAX_HOSTS, START);
	assert_int_equal(hosts_listed(), MAX_HOSTS);
	answer(0, MAX_HOSTS + 1, START);
	assert_int_equal(hosts_listed(), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, three_hosts, forget)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_host_goes_after_a_minute_of_answers_without_it),
		TEST(a_return_or_a_failure_starts_the_minute_again),
		TEST(this_host_stays_in_its_own_list),
		TEST(the_limit_on_hosts_holds_for_names),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
