#include "agent/missed.h"

#include <stdlib.h>

#include "router/health.h"

#define ANSWER_TIME (300 * MILLISECOND)
#define KEPT_FOR (300 * SECOND) /* long enough to fetch and start a new agent */
#define KEPT_RECHECK SECOND
#define ASK_PAUSE (200 * MILLISECOND)
#define ASKED_FOR (3600 * SECOND)

struct missed_router {
	uint64_t heard, asked;
	uint64_t lapsed; /* when its joins did, while it has not been heard since; or 0 */
};

struct missed {
	const struct context *context;
	void (*ask)(void *context, uint16_t id);
	void *ask_context;
	struct map routers; /* by BFR-id */
	struct timer asking;
};

static struct missed_router *router_for(struct missed *missed, uint16_t id)
{
	return map_put(&missed->routers, &id, sizeof(id), sizeof(struct missed_router), NULL);
}

static void ask(struct missed *missed, struct missed_router *router)
{
	router->asked = now_ns();
	missed->ask(missed->ask_context, *(const uint16_t *)map_key(router));
}

static void ask_the_lapsed(void *context)
{
	struct missed *missed = context;

	EACH_VALUE(struct missed_router, router, &missed->routers) {
		if (!router->lapsed || now_ns() - router->lapsed > ASKED_FOR ||
		    other_router(missed->context, *(const uint16_t *)map_key(router)) == NONE)
			continue;
		ask(missed, router);
		timer_by(&missed->asking, now_ns() + ASK_PAUSE);
	}
}

void missed_hear(struct missed *missed, uint16_t id)
{
	struct missed_router *router = router_for(missed, id);

	/* This may be only a change, and the last query may have been lost just before. */
	if (router->lapsed)
		ask(missed, router);
	router->heard = now_ns();
	router->lapsed = 0;
}

uint64_t missed_reprieve(struct missed *missed, uint16_t id)
{
	const struct context *context = missed->context;
	uint64_t now = now_ns(), interval = stretched(context, query_interval(context));
	uint32_t node = other_router(context, id);
	struct missed_router *router;
	const struct peer *peer;

	if (node == NONE)
		return 0;
	router = router_for(missed, id);
	if (!router->lapsed && now - router->asked > MAX(interval, 2 * KEPT_RECHECK))
		ask(missed, router);
	if (!router->lapsed && now < router->asked + ANSWER_TIME)
		return router->asked + ANSWER_TIME;
	/* It has spoken, and not of this join. */
	if (router->heard && now - router->heard < 2 * interval)
		return 0;
	router->heard = router->heard ?: now - 2 * interval;
	peer = health_find(context->router, context->topology->nodes.at[node].id, NULL);
	if (peer && peer->session.state == SESSION_UP && now - router->heard < KEPT_FOR)
		return now + KEPT_RECHECK;
	router->lapsed = router->lapsed ?: now;
	timer_by(&missed->asking, now + ASK_PAUSE);
	return 0;
}

struct missed *missed_new(const struct context *context, void (*ask)(void *context, uint16_t id),
			  void *ask_context)
{
	struct missed *missed = xcalloc(1, sizeof(*missed));

	*missed = (struct missed){ .context = context, .ask = ask, .ask_context = ask_context };
	timer_init(&missed->asking, context->events, ask_the_lapsed, missed);
	return missed;
}

void missed_free(struct missed *missed)
{
	timer_free(&missed->asking);
	map_free(&missed->routers);
	free(missed);
}
