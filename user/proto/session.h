/*
 * When to probe one neighbour, and what to make of its answers. No I/O, and no clock but the times
 * that it is given.
 */
#ifndef PROTO_SESSION_H
#define PROTO_SESSION_H

#include <stdbool.h>
#include <stdint.h>

#include "util/clock.h"

#define FAST_PROBES (40 * MILLISECOND)
#define SLOW_PROBES (10 * SECOND)

/* A neighbour that has never answered may be one that cannot, so it is not taken for dead. */
enum session_state { SESSION_UNHEARD, SESSION_UP, SESSION_DOWN };

struct session {
	enum session_state state;
	uint64_t changed;    /* when it got that state */
	uint64_t due;	     /* the next probe */
	uint64_t slow_pause; /* between probes while nothing depends on it; the caller may lengthen
				it */
	uint64_t in_use_until;
	uint64_t awaited_until; /* its next answer is wanted soon; the caller sets this */
	bool admin_down; /* by its last answer; the caller sets it before session_answered() */
	unsigned int unanswered, flaps;
	uint64_t last_sent, first_unanswered, round_trip;
	uint64_t trusted_at; /* while it is down but answers: when it will count as up */
};

struct session session_start(uint64_t now);
/* After a time without probes, the last verdict stands until they show otherwise. */
void session_resume(struct session *session, enum session_state state, uint64_t now);
/* Brings the next probe forward. */
void session_hurry(struct session *session, uint64_t now);
/* Packets depend on the neighbour now. */
void session_use(struct session *session, uint64_t now);
/* A probe is due, and is sent after this. These two return whether the state has changed. */
bool session_send(struct session *session, uint64_t now);
bool session_answered(struct session *session, uint64_t now);

#endif
