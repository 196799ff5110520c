#include "proto/session.h"

#include "util/memory.h"

#define MISSES 3
#define FIRST_PROBES (100 * MILLISECOND) /* while nothing is known, and on the way back up */
#define AWAITED_PROBES (200 * MILLISECOND)
#define USE_LINGERS (2 * SECOND)
#define FIRST_DAMPING (500 * MILLISECOND) /* doubles with each failure, to about a minute */
#define MAX_DOUBLINGS 7
#define FORGIVEN_AFTER (120 * SECOND)

struct session session_start(uint64_t now)
{
	return (struct session){ .changed = now, .due = now, .slow_pause = SLOW_PROBES };
}

/* The way may be a long one, and no answer has shown how long. */
void session_resume(struct session *session, enum session_state state, uint64_t now)
{
	unsigned int flaps = session->flaps;

	*session = session_start(now);
	session->state = state;
	session->flaps = flaps;
	session->round_trip = FIRST_PROBES;
}

void session_hurry(struct session *session, uint64_t now)
{
	session->due = MIN(session->due, MAX(now, session->last_sent + FAST_PROBES));
}

void session_use(struct session *session, uint64_t now)
{
	session->in_use_until = now + USE_LINGERS;
	if (session->state == SESSION_UP && !session->admin_down)
		session->due = MIN(session->due, session->last_sent + FAST_PROBES);
}

/* Slow probes fall on whole seconds, so that many share one waking. */
static uint64_t due_after(uint64_t time, uint64_t pause)
{
	return pause < 2 * SECOND ? time + pause : (time + pause) / SECOND * SECOND;
}

static uint64_t wanted_pause(const struct session *session, uint64_t now)
{
	if (session->state == SESSION_UP)
		return session->unanswered || now < session->in_use_until ? FAST_PROBES :
									    session->slow_pause;
	if (session->trusted_at)
		return FIRST_PROBES;
	if (now < session->awaited_until)
		return MIN(MAX((now - session->changed) / 4, FIRST_PROBES), AWAITED_PROBES);
	/* The longer it has been silent, the less is lost by seeing its return late. */
	if (session->state == SESSION_UNHEARD && session->unanswered >= MISSES)
		return MIN(MAX(now - session->changed, SECOND), session->slow_pause);
	return MIN(MAX((now - session->changed) / 4, FIRST_PROBES), session->slow_pause);
}

/* RFC 7880 section 7.3.3. */
static uint64_t pause_for(const struct session *session, uint64_t now)
{
	return MAX(wanted_pause(session, now), session->admin_down ? SECOND : 0);
}

/* Only probes that were sent can be missed, so a stall of our own condemns nobody. */
bool session_send(struct session *session, uint64_t now)
{
	bool fails =
		session->state == SESSION_UP && session->unanswered >= MISSES &&
		now >= session->first_unanswered + MISSES * FAST_PROBES + 2 * session->round_trip;

	if (fails) {
		session->flaps = now > session->changed + FORGIVEN_AFTER ? 0 : session->flaps;
		session->state = SESSION_DOWN;
		session->changed = now;
	}
	if (session->unanswered >= MISSES)
		session->trusted_at = 0;
	if (!session->unanswered++)
		session->first_unanswered = now;
	session->last_sent = now;
	session->due = due_after(now, pause_for(session, now));
	return fails;
}

bool session_answered(struct session *session, uint64_t now)
{
	enum session_state before = session->state;

	/* After a stall this is too long, so it is kept from growing fast. */
	if (before == SESSION_UP && session->unanswered)
		session->round_trip =
			MIN(now - session->first_unanswered, 2 * session->round_trip + MILLISECOND);
	else if (before == SESSION_UNHEARD)
		session->round_trip = MIN(now - session->last_sent, FIRST_PROBES);
	session->unanswered = 0;
	session->awaited_until = 0;
	if (before == SESSION_DOWN && !session->trusted_at)
		session->trusted_at = now + (FIRST_DAMPING << MIN(session->flaps, MAX_DOUBLINGS));
	if (before == SESSION_UNHEARD || (before == SESSION_DOWN && now >= session->trusted_at)) {
		session->flaps += before == SESSION_DOWN;
		session->state = SESSION_UP;
		session->changed = now;
		session->trusted_at = 0;
	}
	session->due = due_after(session->last_sent, pause_for(session, now));
	return session->state != before;
}
