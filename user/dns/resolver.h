/* Asks DNS for a table's names again and again, through c-ares on libevent's loop. */
#ifndef DNS_RESOLVER_H
#define DNS_RESOLVER_H

#include "agent/events.h"
#include "topology/host_names.h"

/* `answered` is called from the loop after each answer or failure. */
struct resolver *resolver_new(struct event_base *events, struct host_names *names,
			      struct callback answered);
void resolver_free(struct resolver *resolver);

/* Returns when every name has been asked for, which takes up to 4 seconds. */
void resolve_now(struct host_names *names);

#endif
