#include "util/thread.h"

#include <sched.h>
#include <signal.h>

#include "util/clock.h"

bool thread_start(pthread_t *thread, const pthread_attr_t *attributes, void *(*work)(void *),
		  void *argument)
{
	sigset_t all, before;
	int error;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	error = pthread_create(thread, attributes, work, argument);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return !error;
}

static bool start_on_cpu(pthread_t *thread, size_t cpu, void *(*work)(void *), void *argument)
{
	pthread_attr_t attributes;
	cpu_set_t only;
	bool started;

	CPU_ZERO(&only);
	CPU_SET(cpu, &only);
	if (pthread_attr_init(&attributes))
		return false;
	started = !pthread_attr_setaffinity_np(&attributes, sizeof(only), &only) &&
		  thread_start(thread, &attributes, work, argument);
	pthread_attr_destroy(&attributes);
	return started;
}

/* In a thread, because a real-time task may hold the CPU for ever, and the caller must go on. */
bool run_on_cpu(size_t cpu, uint64_t deadline, void *(*work)(void *), void *argument)
{
	const struct timespec until = { (time_t)(deadline / SECOND), (long)(deadline % SECOND) };
	cpu_set_t allowed;
	pthread_t thread;

	if (sched_getaffinity(0, sizeof(allowed), &allowed) || !CPU_ISSET(cpu, &allowed) ||
	    !start_on_cpu(&thread, cpu, work, argument))
		return false;
	if (!pthread_clockjoin_np(thread, NULL, CLOCK_MONOTONIC, &until))
		return true;
	CPU_CLR(cpu, &allowed);
	pthread_setaffinity_np(thread, sizeof(allowed), &allowed);
	pthread_join(thread, NULL);
	return false;
}
