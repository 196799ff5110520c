/* Whose a socket is, which only a walk through /proc can tell. */
#ifndef ROUTER_PROCESSES_H
#define ROUTER_PROCESSES_H

#include "router/endpoints.h"

struct process {
	int pid; /* 0 if it cannot be seen from here */
	char name[16];
};

/*
 * The first process that has the socket open. `known` starts empty, and keeps what each walk
 * through /proc has found, so there is another only for a new socket.
 */
const struct process *endpoint_process(struct map *known, const struct endpoints *endpoints,
				       const struct endpoint *endpoint);
/* As in "iperf[812]" or "ffplay[99] in web-0". */
const char *endpoint_text(struct arena *arena, const struct endpoint *endpoint,
			  const struct process *process);

#endif
