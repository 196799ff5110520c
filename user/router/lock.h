/* Locks for this network namespace: one for changing the router, and one that an agent holds. */
#ifndef ROUTER_LOCK_H
#define ROUTER_LOCK_H

#include <stdbool.h>

#define RUN_DIRECTORY "/run/bier"

struct run_path {
	char s[96];
};

/* A file of this network namespace, and unless `domain` is negative, of that domain. */
struct run_path run_path(const char *kind, int domain);

struct lock {
	int domain, file;
	int socket; /* may be negative. An agent must accept and close what connects to it */
};

/* These return 0, or -1 after an error. */
int lock_changes(void);
int lock_agent(struct lock *lock, unsigned int domain);
/* `taken` is what lock_changes() returned. */
void unlock_changes(int taken);
void unlock_agent(struct lock *lock);
/* Whether an agent runs; `*pid` is 0 if it is in another PID namespace. */
bool agent_running(unsigned int domain, int *pid);

/* Such a pid, for a message. */
struct agent_place {
	char s[64];
};
struct agent_place agent_place(int pid);

/* Before the namespace goes: the files of processes that were killed. */
void locks_remove_stale(unsigned int domain);

#endif
