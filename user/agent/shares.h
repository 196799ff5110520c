/* Each edge's and each other router's share of the joins, so that none can stop the others'. */
#ifndef AGENT_SHARES_H
#define AGENT_SHARES_H

#include "agent/context.h"
#include "router/joins.h"

enum room { HAS_ROOM, TABLE_FULL, SHARE_USED, SOURCES_USED };

/* For a join that is not held yet. No join that is held is ever given up for another. */
enum room room_for(const struct joins *joins, const struct join *join, size_t max_joins);
void warn_of_no_room(const struct context *context, const struct join *join, enum room room);

#endif
