/* What the agent's parts share. Each has a function for its sockets and one for the clock. */
#ifndef AGENT_STATE_H
#define AGENT_STATE_H

#include <poll.h>

#include "agent/agent.h"
#include "netlink/packet.h"
#include "pipe.h"
#include "proto/membership.h"
#include "util/clock.h"

struct agent;

/* The descriptors to wait on, gathered anew for each turn of the loop. */
struct waits {
	VECTOR(struct pollfd) fds;
	VECTOR(struct handler {
		void (*ready)(struct agent * agent, int fd, void *context);
		void *context;
	}) handlers;
};

void wait_on(struct waits *waits, int fd, short events, void (*ready)(struct agent *, int, void *),
	     void *context);

struct agent {
	const struct agent_options *options;
	struct topology *topology;
	uint32_t node;
	struct router *router;
	struct joins joins;
	uint64_t now;
	uint64_t wake; /* the earliest time that a part has asked for */
	bool stale;    /* the tables need an update */
	int packet_fd; /* for sending, on any interface */

	struct watch *watch;
	struct querier *querier;
	struct overlay_state *overlay;
	struct responder *responder;
	struct metrics *metrics;
	uint64_t updates, failed_updates, failed_reloads;
};

/* Whether `*time` has come; if not, the loop wakes for it. A time of 0 never comes. */
bool due(struct agent *agent, uint64_t time);

/* Imposes a BIER header on the payload and sends it. */
void send_bier(struct agent *agent, struct bier_request request, const uint16_t *ids, size_t count,
	       const void *payload, size_t size);

/* Links, addresses, routes and neighbours. */
int watch_start(struct agent *agent);
void watch_waits(struct agent *agent, struct waits *waits);
void watch_clock(struct agent *agent);
/* By link, for the next update; to be freed. */
bool *watch_held_down(const struct agent *agent, const struct topology *topology, uint32_t node);
void watch_updated(struct agent *agent);
void watch_stop(struct agent *agent);

/* IGMP and MLD towards hosts. */
void querier_updated(struct agent *agent);
void querier_waits(struct agent *agent, struct waits *waits);
void querier_clock(struct agent *agent);
void querier_stop(struct agent *agent);
/* Sockets that get only IGMP (0) and MLD (1). */
void membership_listen(unsigned int ifindex, int fds[2]);
void membership_close(int fds[2]);

/* Joins, and telling the ingress routers of them. */
void overlay_updated(struct agent *agent, bool reloaded);
void overlay_waits(struct agent *agent, struct waits *waits);
void overlay_clock(struct agent *agent);
void overlay_stop(struct agent *agent);
/* Calls `leave` for what the record gives up; what it asks for lives until `expires`. */
void overlay_take_record(struct agent *agent, const struct record *record, struct join join,
			 uint64_t expires, void (*leave)(struct agent *, struct join_state *));
void overlay_expire_at(struct agent *agent, struct join_state *state, uint64_t time);
uint64_t overlay_lifetime(const struct topology *topology);

void responder_updated(struct agent *agent);
void responder_waits(struct agent *agent, struct waits *waits);
void responder_stop(struct agent *agent);

int metrics_start(struct agent *agent);
void metrics_waits(struct agent *agent, struct waits *waits);
void metrics_stop(struct agent *agent);
/* The Prometheus text format. */
void metrics_write(FILE *out, const json_t *stats);

#endif
