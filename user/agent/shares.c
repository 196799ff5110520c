#include "agent/shares.h"

#include "router/local.h"
#include "util/log.h"

#define FEW_JOINS 256	      /* anyone may have these, while there is any room */
#define EDGE_WEIGHT 4	      /* an edge stops at this many times what it leaves to the others */
#define MAX_SOURCE_JOINS 4096 /* in one group, as a join looks at all the others */
#define FEW_SOURCE_JOINS 64

/*
 * A router reports its edges' joins as one. If we refused it, a modest edge there would suffer for
 * a greedy one. So edges stop first, and routers are held back only from the last of the room.
 */
enum room room_for(const struct joins *joins, const struct join *join, size_t max_joins)
{
	const struct group_state *group = group_find(joins, join->network, join->group);
	bool local = join->kind == JOIN_LOCAL;
	size_t held = joins_of(joins, join), shared = max_joins - max_joins / (local ? 16 : 32),
	       left = shared - MIN(shared, joins->count);

	if (joins->count >= max_joins)
		return TABLE_FULL;
	if (held >= FEW_JOINS && (local ? held >= EDGE_WEIGHT * left : !left))
		return SHARE_USED;
	if (group && names_source(join) &&
	    group->with_source >= MAX_SOURCE_JOINS * (local ? 1UL : 2UL) &&
	    source_joins_of(joins, join) >= FEW_SOURCE_JOINS)
		return SOURCES_USED;
	return HAS_ROOM;
}

void warn_of_no_room(const struct context *context, const struct join *join, enum room room)
{
	const struct router *router = context->router;
	const struct interface *interface = router_interface(router, join->who);
	unsigned int max_joins = context->topology->overlay.max_joins;
	char who[32];

	if (join->kind == JOIN_REMOTE)
		snprintf(who, sizeof(who), "BFR-id %u", join->who);
	else
		snprintf(who, sizeof(who), "%s",
			 interface && join->who != router->live->config.edge[0].ifindex ?
				 interface->name :
				 local_name(router).s);
	if (room == TABLE_FULL)
		log_warning("joins are being refused at the limit of %u; raise \"max_joins\"",
			    max_joins);
	else if (room == SHARE_USED)
		log_warning("joins of %s are being refused, as it has its share of %u; join fewer "
			    "there, or raise \"max_joins\"",
			    who, max_joins);
	else
		log_warning("joins of %s are being refused, as %s has too many that name a source; "
			    "join the whole group",
			    who, ip_text((const struct ip *)join->group).s);
}
