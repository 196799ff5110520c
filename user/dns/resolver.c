/*
 * The state is one round of lookups, of all the names at once. Each round has a channel of its own,
 * so it reads resolv.conf anew, and nothing is cached whatever the TTL.
 */
#include "dns/resolver.h"

#include <ares.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

#define INTERVAL (3 * SECOND)
#define LONGEST_ROUND (4 * SECOND)
#define SERVER_TIMEOUT 500 /* in milliseconds; c-ares doubles it for each further try */
#define TRIES 4
#define TICK (100 * MILLISECOND) /* at which c-ares looks at its timeouts */

struct resolver {
	struct event_base *events;
	struct host_names *names;
	struct callback answered;
	struct timer next_round, tick, news;

	ares_channel channel; /* NULL between rounds */
	uint64_t started;
	size_t waiting;	    /* lookups */
	struct map sockets; /* from the descriptor to its struct event * */
};

/* It has the name's text, as a reload may take the name out of the table meanwhile. */
struct lookup {
	struct resolver *resolver;
	char text[];
};

static void take_addresses(const struct lookup *lookup, const struct ares_addrinfo *answer)
{
	VECTOR(struct ip) addresses = { 0 };

	for (const struct ares_addrinfo_node *node = answer->nodes; node; node = node->ai_next)
		*PUSH(addresses) =
			node->ai_family == AF_INET ?
				ip_from(&((struct sockaddr_in *)node->ai_addr)->sin_addr, 4) :
				ip_from(&((struct sockaddr_in6 *)node->ai_addr)->sin6_addr, 16);
	host_name_heard(lookup->resolver->names, lookup->text, addresses.at, addresses.count,
			now_ns());
	free(addresses.at);
}

static const char *failure_text(int status)
{
	if (status == ARES_ENOTFOUND)
		return "there is no such name";
	if (status == ARES_ENODATA)
		return "it has no address";
	if (status == ARES_ETIMEOUT || status == ARES_EDESTRUCTION)
		return "no server has answered";
	return status == ARES_ECONNREFUSED ? "the servers are down, or have refused or failed" :
					     ares_strerror(status);
}

static void on_answer(void *context, int status, int timeouts, struct ares_addrinfo *answer)
{
	struct lookup *lookup = context;
	struct resolver *resolver = lookup->resolver;

	(void)timeouts;
	if (resolver->names && status == ARES_SUCCESS)
		take_addresses(lookup, answer);
	else if (resolver->names)
		host_name_failed(resolver->names, lookup->text, failure_text(status));
	if (answer)
		ares_freeaddrinfo(answer);
	free(lookup);
	resolver->waiting--;
	timer_by(&resolver->news, now_ns());
}

static void on_socket(evutil_socket_t fd, short what, void *context)
{
	struct resolver *resolver = context;

	ares_process_fd(resolver->channel, what & EV_READ ? fd : ARES_SOCKET_BAD,
			what & EV_WRITE ? fd : ARES_SOCKET_BAD);
}

static void watch_socket(void *context, ares_socket_t fd, int readable, int writable)
{
	struct resolver *resolver = context;
	struct event **event = map_put(&resolver->sockets, &fd, sizeof(fd), sizeof(void *), NULL);

	if (*event)
		event_free(*event);
	if (!readable && !writable) {
		map_remove(&resolver->sockets, event);
		return;
	}
	*event = event_new(
		resolver->events, fd,
		(short)(EV_PERSIST | (readable ? EV_READ : 0) | (writable ? EV_WRITE : 0)),
		on_socket, resolver);
	event_add(*event, NULL);
}

/* The lookups that are left fail. */
static void end_round(struct resolver *resolver)
{
	if (resolver->channel)
		ares_destroy(resolver->channel);
	resolver->channel = NULL;
	for (struct event **event = map_first(&resolver->sockets); event; event = map_next(event))
		event_free(*event);
	map_free(&resolver->sockets);
}

static void tick(void *context)
{
	struct resolver *resolver = context;

	if (resolver->channel)
		ares_process_fd(resolver->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
	if (resolver->waiting && now_ns() < resolver->started + LONGEST_ROUND) {
		timer_in(&resolver->tick, TICK);
		return;
	}
	end_round(resolver);
	timer_at(&resolver->next_round, resolver->started + INTERVAL);
}

static void start_round(void *context)
{
	/* Sorting would connect a socket to each address. */
	static const struct ares_addrinfo_hints hints = { .ai_flags = ARES_AI_NOSORT };
	struct resolver *resolver = context;
	struct ares_options options = { .timeout = SERVER_TIMEOUT,
					.tries = TRIES,
					.sock_state_cb = watch_socket,
					.sock_state_cb_data = resolver };
	int status = ARES_ENOTINITIALIZED;

	resolver->started = now_ns();
	if (map_count(&resolver->names->by_text))
		status = ares_init_options(&resolver->channel, &options,
					   ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES |
						   ARES_OPT_SOCK_STATE_CB);
	EACH_VALUE(struct host_name, name, &resolver->names->by_text) {
		size_t size = strlen(map_key(name)) + 1;
		struct lookup *lookup = xcalloc(1, sizeof(*lookup) + size);

		lookup->resolver = resolver;
		memcpy(lookup->text, map_key(name), size);
		resolver->waiting++;
		if (status == ARES_SUCCESS)
			ares_getaddrinfo(resolver->channel, lookup->text, NULL, &hints, on_answer,
					 lookup);
		else
			on_answer(lookup, status, 0, NULL);
	}
	tick(resolver);
}

static void tell(void *context)
{
	struct resolver *resolver = context;

	if (resolver->answered.call)
		resolver->answered.call(resolver->answered.context);
}

struct resolver *resolver_new(struct event_base *events, struct host_names *names,
			      struct callback answered)
{
	struct resolver *resolver = xcalloc(1, sizeof(*resolver));

	*resolver = (struct resolver){ .events = events, .names = names, .answered = answered };
	ares_library_init(ARES_LIB_INIT_ALL);
	timer_init(&resolver->next_round, events, start_round, resolver);
	timer_init(&resolver->tick, events, tick, resolver);
	timer_init(&resolver->news, events, tell, resolver);
	timer_at(&resolver->next_round, now_ns());
	return resolver;
}

void resolver_free(struct resolver *resolver)
{
	if (!resolver)
		return;
	resolver->names = NULL; /* what is cut short has not failed */
	end_round(resolver);
	timer_free(&resolver->next_round);
	timer_free(&resolver->tick);
	timer_free(&resolver->news);
	ares_library_cleanup();
	free(resolver);
}

void resolve_now(struct host_names *names)
{
	struct event_base *events = host_names_all_asked(names) ? NULL : event_base_new();
	struct resolver *resolver;

	if (!events)
		return;
	resolver = resolver_new(events, names, (struct callback){ 0 });
	while (!host_names_all_asked(names) && !event_base_loop(events, EVLOOP_ONCE))
		;
	resolver_free(resolver);
	event_base_free(events);
}
