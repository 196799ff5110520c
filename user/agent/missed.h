/*
 * What to do when a router's reports are missed. Its joins are kept while its programs answer
 * probes, as only its agent is away. If they do lapse, it is asked often, so that its flows are
 * back as soon as it is. This knows, for each router that has reported, when it was last heard and
 * asked.
 */
#ifndef AGENT_MISSED_H
#define AGENT_MISSED_H

#include "agent/context.h"

/* `ask` sends a router a query. */
struct missed *missed_new(const struct context *context, void (*ask)(void *context, uint16_t id),
			  void *ask_context);
void missed_free(struct missed *missed);
void missed_hear(struct missed *missed, uint16_t id);
/* One of its joins has expired. Returns until when that is to be kept, or 0 if it lapses now. */
uint64_t missed_reprieve(struct missed *missed, uint16_t id);

#endif
