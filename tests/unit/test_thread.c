/* Running a function on a chosen CPU. It needs two. */
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "util/clock.h"
#include "util/thread.h"

#define TEST(name) static void name(void **state __attribute__((unused)))
#define LONG (30 * SECOND)

static cpu_set_t allowed;
static int cpus[2];

static void *note_cpu(void *cpu)
{
	*(int *)cpu = sched_getcpu();
	return NULL;
}

/* Like a thread that another task keeps waiting, it gets nowhere until it is moved. */
static void *stall(void *cpu)
{
	for (uint64_t end = now_ns() + LONG; sched_getcpu() == *(int *)cpu && now_ns() < end;)
		sleep_ns(MILLISECOND);
	return note_cpu(cpu);
}

TEST(the_work_runs_there_and_the_caller_stays_free)
{
	for (int i = 0, ran = -1; i < 2; i++) {
		cpu_set_t after;

		assert_true(run_on_cpu(cpus[i], now_ns() + LONG, note_cpu, &ran));
		assert_int_equal(ran, cpus[i]);
		sched_getaffinity(0, sizeof(after), &after);
		assert_true(CPU_EQUAL(&after, &allowed));
	}
}

TEST(a_cpu_that_the_process_is_kept_from_is_left_alone)
{
	cpu_set_t others = allowed;
	int ran = -1;

	CPU_CLR(cpus[0], &others);
	sched_setaffinity(0, sizeof(others), &others);
	assert_false(run_on_cpu(cpus[0], now_ns() + LONG, note_cpu, &ran));
	sched_setaffinity(0, sizeof(allowed), &allowed);
	assert_int_equal(ran, -1);
}

TEST(work_that_is_late_is_moved_away)
{
	int cpu = cpus[0];

	assert_false(run_on_cpu(cpu, now_ns() + 10 * MILLISECOND, stall, &cpu));
	assert_int_not_equal(cpu, cpus[0]);
}

static int find_cpus(void **state __attribute__((unused)))
{
	int found = 0;

	sched_getaffinity(0, sizeof(allowed), &allowed);
	for (int cpu = 0; cpu < CPU_SETSIZE && found < 2; cpu++)
		if (CPU_ISSET(cpu, &allowed))
			cpus[found++] = cpu;
	return found < 2;
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_work_runs_there_and_the_caller_stays_free),
		cmocka_unit_test(a_cpu_that_the_process_is_kept_from_is_left_alone),
		cmocka_unit_test(work_that_is_late_is_moved_away),
	};

	return cmocka_run_group_tests(tests, find_cpus, NULL);
}
