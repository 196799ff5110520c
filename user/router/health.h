/*
 * The one record of whether each neighbour answers probes. The plan, the relay trees and all
 * reports read it here. It is written through to the kernel, so it lasts as long as the tables do.
 */
#ifndef ROUTER_HEALTH_H
#define ROUTER_HEALTH_H

#include <jansson.h>

#include "proto/session.h"
#include "router/router.h"
#include "topology/model.h"

struct notes;
struct plan;
struct plan_request;

struct peer_name {
	char neighbor[MAX_NAME + 1];
	char link[IFNAMSIZ]; /* our interface; empty for a tunnel */
};

/* Whether a cluster's host may be in relay trees, as far as its deliveries go. */
enum standing { TRUSTED, DOUBTED, TRIED };

/* For agent/doubts.c. */
struct doubt {
	uint64_t changed; /* between trusted and not */
	uint64_t wait;	  /* before the first trial, when it was last doubted */
	uint64_t next_trial;
	uint64_t lost_directly; /* when it last lost packets that no relay had touched */
	unsigned int failed_trials;
	bool mute;     /* its agent does not answer */
	bool pardoned; /* it is trusted without a trial */
};

struct peer {
	uint32_t number; /* its discriminator, and its note's key */
	struct session session;
	bool other_list, takes_unfinished;
	time_t since;
	bool probed; /* else there is no way to at present, and the last verdict stands */

	/* From the last update. */
	unsigned int ifindex;
	struct mac from, to;
	struct ip prefix;
	unsigned int bfr_id; /* in a cluster */
	uint32_t traffic;    /* a link's slot in the traffic map, or 0 */
	bool wanted;

	/* The prober's. */
	bool poll, same_list; /* until the reply to a poll, the lists may differ */
	uint64_t packets;     /* over its link, at the last look */
	bool in_tree;
	uint64_t left_tree;

	enum standing standing;
	struct doubt doubt;
};

static inline const struct peer_name *peer_name(const struct peer *peer)
{
	return map_key(peer);
}

/* It has answered, and as a release that needs its packets finished. */
static inline bool peer_is_older(const struct peer *peer)
{
	return peer->session.state != SESSION_UNHEARD && !peer->takes_unfinished;
}

enum peer_state peer_state(const struct peer *peer);

static inline bool peer_may_relay(const struct peer *peer)
{
	return peer_state(peer) == PEER_UP && peer->same_list;
}

/* These two return NULL if there is none. */
struct peer *health_find(const struct router *router, const char *neighbor, const char *link);
struct peer *health_numbered(const struct router *router, uint32_t number);

/* Of a surveyed router: takes up what an earlier process left, the first time that it is called. */
void health_load(struct router *router);
/* After peer_state() has changed. */
void health_changed(const struct router *router, struct peer *peer);
/* After anything else has. */
void health_note(const struct router *router, const struct peer *peer);
/* Before new programs are attached. */
void health_carry_over(const struct router *router, const struct dataplane *to);
/* Fills in what the request says of silent links. That memory is the arena's. */
void health_advise(const struct router *router, struct plan_request *request, struct arena *arena);
/* Once a plan is committed: adds those that it probes, and forgets those that its file lacks. */
void health_follow(struct router *router, const struct plan *plan, const struct notes *notes);
/* Of those that are probed or down, by name. Each has "neighbor", "interface", "state" and "since",
 * and one that is kept out of the relay trees for its losses has "doubted". */
json_t *health_json(const struct router *router, bool (*wanted)(const struct peer *peer));
/* Those that are not up. With no agent, only links that the tables still avoid. */
json_t *health_silent_json(struct router *router, bool has_agent);

#endif
