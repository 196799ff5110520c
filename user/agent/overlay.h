/*
 * The multicast flow overlay (draft-ietf-bier-mld): egress routers report their listeners to the
 * ingress routers, over BIER. A change is sent at once and repeated, and the whole state every
 * query interval.
 */
#ifndef AGENT_OVERLAY_H
#define AGENT_OVERLAY_H

#include "agent/join_table.h"

struct overlay_owner {
	/* A router has just started, or its links have changed. */
	void (*greeted)(void *context, unsigned int bfr_id);
	/* A new join has been reported for the last time before the next interval. */
	void (*confirm)(void *context);
	/* These come by the reports' group too. `from` is 0 if it is nobody that we know. */
	void (*tally)(void *context, unsigned int from, struct tally_reader message);
	void *context;
};

struct overlay_agent *overlay_new(const struct context *context, struct join_table *table,
				  struct overlay_owner owner);
void overlay_updated(struct overlay_agent *overlay, bool new_file);
/* A listener on one of our links has come or gone. */
void overlay_report_change(struct overlay_agent *overlay, const struct join *join);
/* Exchanges joins with a router that has been out of reach. */
void overlay_catch_up(struct overlay_agent *overlay, uint16_t bfr_id);
/* For struct join_observer. */
uint64_t overlay_reprieve(struct overlay_agent *overlay, const struct join *join);
void overlay_free(struct overlay_agent *overlay);

#endif
