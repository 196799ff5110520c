/* Threads that leave signals to the main one. */
#ifndef UTIL_THREAD_H
#define UTIL_THREAD_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* `attributes` may be NULL. */
bool thread_start(pthread_t *thread, const pthread_attr_t *attributes, void *(*work)(void *),
		  void *argument);

/*
 * Runs `work` on that CPU, and waits for it. False if this process may not use the CPU, or did not
 * get it by `deadline`, a now_ns(); then `work` may have run elsewhere.
 */
bool run_on_cpu(size_t cpu, uint64_t deadline, void *(*work)(void *), void *argument);

#endif
