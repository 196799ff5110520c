#include "agent/greeter.h"

void greeter_send(struct greeter *greeter)
{
	if (greeter->greeting->send(greeter->context, greeter->asks))
		greeter->asks = false;
	greeter->last_sent = now_ns();
	timer_in(&greeter->hello, greeter->interval);
}

static void send_due(void *greeter)
{
	greeter_send(greeter);
}

void greeter_answer(struct greeter *greeter)
{
	timer_by(&greeter->hello, greeter->last_sent + ANSWER_PAUSE);
}

static void expire(void *context)
{
	struct greeter *greeter = context;
	const struct greeting *greeting = greeter->greeting;
	uint64_t now = now_ns();
	bool lost = false;

	EACH_VALUE(uint64_t, expires, &greeter->heard) {
		if (*expires <= now && greeting->stays &&
		    greeting->stays(greeter->context, map_key(expires)))
			*expires = now + greeter->interval;
		if (*expires > now) {
			timer_by(&greeter->expiry, *expires);
			continue;
		}
		map_remove(&greeter->heard, expires);
		lost = true;
	}
	if (lost)
		greeting->lost(greeter->context);
}

void *greeter_hear(struct greeter *greeter, const void *key, uint64_t lifetime)
{
	const struct greeting *greeting = greeter->greeting;
	uint64_t *expires;

	if (map_count(&greeter->heard) >= greeting->limit &&
	    !map_get(&greeter->heard, key, greeting->key_size))
		return NULL;
	expires = map_put(&greeter->heard, key, greeting->key_size, greeting->value_size, NULL);
	*expires = now_ns() + lifetime;
	timer_by(&greeter->expiry, *expires);
	return expires;
}

void greeter_init(struct greeter *greeter, struct event_base *events,
		  const struct greeting *greeting, void *context, uint64_t interval)
{
	*greeter = (struct greeter){ greeting, context, interval, .asks = true };
	timer_init(&greeter->hello, events, send_due, greeter);
	timer_init(&greeter->expiry, events, expire, greeter);
}

void greeter_free(struct greeter *greeter)
{
	timer_free(&greeter->hello);
	timer_free(&greeter->expiry);
	map_free(&greeter->heard);
}
