/* One BGP session (RFC 4271 section 8). It only connects out, and tries again for ever. */
#ifndef BGP_SESSION_H
#define BGP_SESSION_H

#include <limits.h>

#include "agent/events.h"
#include "bgp/update.h"

/* If any of it changes, the session starts again. It is compared as bytes. */
struct session_settings {
	struct ip peer, self;
	uint32_t asn, port, hold_time, restart_time;
	char password_file[PATH_MAX];
};

enum bgp_session_state {
	STATE_IDLE,
	STATE_CONNECT,
	STATE_OPEN_SENT,
	STATE_OPEN_CONFIRM,
	STATE_ESTABLISHED
};

struct bgp_session;

struct session_observer {
	void (*changed)(void *context,
			struct bgp_session *session); /* came up, went down or failed */
	/* `message` is the whole of it. */
	void (*update)(void *context, struct bgp_session *session, const struct bgp_update *update,
		       struct bytes message);
	void *context;
};

/* Its owner may read the first part. */
struct bgp_session {
	struct session_settings settings;
	enum bgp_session_state state;
	struct bgp_open own, peer;
	char error[256]; /* why it last ended or failed */

	struct session_observer observer;
	struct event_base *events;
	struct bufferevent *stream;
	struct timer retry, hold, keepalive;
	uint64_t retry_delay, hold_time;
};

/* What became of the tables behind a route that the peer may still hold from us (RFC 4724). */
enum bgp_history {
	TABLES_ARE_NEW,	 /* as after a reboot */
	AGENT_RESTARTED, /* an earlier agent sent the route, and its tables have kept forwarding */
	SESSION_RESTARTED
};

struct bgp_session *bgp_session_new(struct event_base *events,
				    const struct session_settings *settings,
				    enum bgp_history history, struct session_observer observer);
void bgp_session_send(struct bgp_session *session, const struct bgp_writer *message);
/* With `for_good` the peer drops our route at once, and otherwise after the restart time. */
void bgp_session_free(struct bgp_session *session, bool for_good);
const char *bgp_session_state_name(enum bgp_session_state state);

#endif
