/*
 * Hellos on one link, for the protocols on ETHERTYPE_HELLO: sends ours at intervals and when asked,
 * and keeps what each other router has said until that expires.
 */
#ifndef AGENT_GREETER_H
#define AGENT_GREETER_H

#include "agent/events.h"
#include "util/map.h"

#define ANSWER_PAUSE (100 * MILLISECOND) /* one answer serves all who have just asked */

struct greeting {
	size_t limit;		     /* of routers on the link */
	size_t key_size, value_size; /* a value starts with its expiry, a uint64_t */
	/* `asks`: for the others' hellos at once. Returns whether it has left. */
	bool (*send)(void *context, bool asks);
	/* May be NULL. Whether a router is still there, though its hellos have stopped. */
	bool (*stays)(void *context, const void *key);
	void (*lost)(void *context);
};

/* It must stay where it is in memory. The owner may change `interval` and `asks`. */
struct greeter {
	const struct greeting *greeting;
	void *context;
	uint64_t interval, last_sent;
	bool asks;
	struct map heard;
	struct timer hello, expiry;
};

void greeter_init(struct greeter *greeter, struct event_base *events,
		  const struct greeting *greeting, void *context, uint64_t interval);
void greeter_send(struct greeter *greeter);
void greeter_answer(struct greeter *greeter);
/* Returns the router's value, zeroed if it is new; NULL if there is no room for it. */
void *greeter_hear(struct greeter *greeter, const void *key, uint64_t lifetime);
void greeter_free(struct greeter *greeter);

#endif
