#include "bgp/session.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/in.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bgp/self.h"
#include "util/log.h"
#include "wire.h"

#define FIRST_RETRY (200 * MILLISECOND)
#define LONGEST_RETRY (4 * SECOND) /* well within the default "stale_time" */
#define CONNECT_TIME (4 * SECOND)

const char *bgp_session_state_name(enum bgp_session_state state)
{
	static const char *const names[] = { "Idle", "Connect", "OpenSent", "OpenConfirm",
					     "Established" };

	return names[state];
}

static void close_stream(struct bgp_session *session)
{
	if (session->stream)
		bufferevent_free(session->stream);
	session->stream = NULL;
	session->state = STATE_IDLE;
	timer_at(&session->hold, 0);
	timer_at(&session->keepalive, 0);
}

static void PRINTF(2) end_session(struct bgp_session *session, const char *format, ...)
{
	bool was_up = session->state == STATE_ESTABLISHED;
	uint64_t delay = MIN(MAX(2 * session->retry_delay, FIRST_RETRY), LONGEST_RETRY);
	char why[sizeof(session->error)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(why, sizeof(why), format, arguments);
	va_end(arguments);
	close_stream(session);
	session->retry_delay = delay;
	/* With jitter, so that the clients of a reflector do not all come back at once. */
	timer_in(&session->retry, delay - mix32(now_ns()) % (delay / 4));
	if (!was_up && !strcmp(why, session->error))
		return;
	memcpy(session->error, why, sizeof(why));
	log_warning("no BGP session with %s: %s; what was learnt stays",
		    ip_text(&session->settings.peer).s, why);
	session->observer.changed(session->observer.context, session);
}

/* At once, with whatever waits before it, as the socket is about to be closed. */
static void notify_peer(struct bgp_session *session, enum bgp_error error, struct bytes data)
{
	struct evbuffer *output = bufferevent_get_output(session->stream);
	struct bgp_writer message;

	bgp_notification_write(&message, error, data);
	evbuffer_add(output, message.at, message.size);
	send(bufferevent_getfd(session->stream), evbuffer_pullup(output, -1),
	     evbuffer_get_length(output), MSG_DONTWAIT | MSG_NOSIGNAL);
}

static void refuse(struct bgp_session *session, enum bgp_error error, struct bytes data)
{
	notify_peer(session, error, data);
	end_session(session, "%s (sent NOTIFICATION %u/%u)", bgp_error_text(error), error >> 8,
		    error & 0xFF);
}

void bgp_session_send(struct bgp_session *session, const struct bgp_writer *message)
{
	bufferevent_write(session->stream, message->at, message->size);
}

static void send_keepalive(void *context)
{
	struct bgp_session *session = context;
	struct bgp_writer message;

	bgp_keepalive_write(&message);
	bgp_session_send(session, &message);
	if (session->hold_time)
		timer_in(&session->keepalive, session->hold_time / 3);
}

static void hold_expired(void *context)
{
	struct bgp_session *session = context;

	if (session->state == STATE_CONNECT)
		end_session(session,
			    "no answer, as when the address is wrong or the passwords differ");
	else
		refuse(session, BGP_HOLD_TIMER_EXPIRED, (struct bytes){ 0 });
}

static void take_open(struct bgp_session *session, struct bytes body)
{
	const uint8_t version[] = { 0, 4 },
		      family[] = { 1, 4, 0, AFI_IPV4 + session->own.unicast[1], 0, SAFI_UNICAST };
	enum bgp_error error = bgp_open_parse(body, &session->peer);

	error = error ? error : bgp_open_judge(&session->own, &session->peer);
	if (error == BGP_BAD_VERSION) {
		refuse(session, error, (struct bytes){ version, sizeof(version) });
	} else if (error) {
		refuse(session, error,
		       (struct bytes){ family, error == BGP_BAD_CAPABILITY ? sizeof(family) : 0 });
	} else {
		session->hold_time = MIN(session->own.hold_time, session->peer.hold_time) * SECOND;
		session->state = STATE_OPEN_CONFIRM;
		send_keepalive(session);
	}
}

static void establish(struct bgp_session *session)
{
	session->state = STATE_ESTABLISHED;
	session->own.restarting = false;
	session->own.forwarding = true; /* the kernel's tables need no session */
	*session->error = 0;
	if (session->hold_time) /* as soon as is allowed, to wake a peer that sleeps on its routes
				 */
		timer_in(&session->keepalive, SECOND);
	log_info("the BGP session with %s is established", ip_text(&session->settings.peer).s);
	session->observer.changed(session->observer.context, session);
}

static void take_message(struct bgp_session *session, enum bgp_type type, struct bytes message)
{
	struct bytes body = { message.at + BGP_HEADER, message.size - BGP_HEADER };
	struct bgp_update update;
	enum bgp_error error;

	if (type == BGP_NOTIFICATION) {
		end_session(session, "%s (received NOTIFICATION %u/%u)",
			    bgp_error_text(get16(body.at)), body.at[0], body.at[1]);
	} else if (type == BGP_OPEN && session->state == STATE_OPEN_SENT) {
		take_open(session, body);
	} else if (type == BGP_KEEPALIVE && session->state == STATE_OPEN_CONFIRM) {
		establish(session);
	} else if (type == BGP_OPEN || session->state != STATE_ESTABLISHED) {
		refuse(session, BGP_UNEXPECTED_MESSAGE, (struct bytes){ 0 });
	} else if (type == BGP_UPDATE) {
		error = bgp_update_parse(body, session->peer.as4, &update);
		if (error)
			refuse(session, error, update.culprit);
		else
			session->observer.update(session->observer.context, session, &update,
						 message);
	}
}

static void on_readable(struct bufferevent *stream, void *context)
{
	struct evbuffer *input = bufferevent_get_input(stream);
	struct bgp_session *session = context;
	uint8_t message[BGP_MAX_MESSAGE];

	while (session->stream && evbuffer_copyout(input, message, BGP_HEADER) == BGP_HEADER) {
		enum bgp_type type;
		size_t size;
		enum bgp_error error = bgp_header_parse(message, &type, &size);

		/* RFC 4271 section 6.1 has the NOTIFICATION quote the field. */
		if (error == BGP_BAD_TYPE)
			refuse(session, error, (struct bytes){ message + 18, 1 });
		else if (error)
			refuse(session, error,
			       (struct bytes){ message + 16, error == BGP_BAD_LENGTH ? 2 : 0 });
		if (error || evbuffer_get_length(input) < size)
			return;
		evbuffer_remove(input, message, size);
		take_message(session, type, (struct bytes){ message, size });
		if (session->stream)
			timer_at(&session->hold,
				 session->hold_time ? now_ns() + session->hold_time : 0);
	}
}

static void on_event(struct bufferevent *stream, short what, void *context)
{
	struct bgp_session *session = context;
	struct bgp_writer message;

	if (!(what & BEV_EVENT_CONNECTED)) {
		/* The peer may only be restarting. After a NOTIFICATION, the delay keeps growing.
		 */
		if (session->state == STATE_ESTABLISHED)
			session->retry_delay /= 8;
		end_session(session, "%s",
			    what & BEV_EVENT_EOF ? "it closed the connection" : strerror(errno));
		return;
	}
	session->state = STATE_OPEN_SENT;
	timer_in(&session->hold, session->own.hold_time * SECOND);
	bgp_open_write(&message, &session->own);
	bgp_session_send(session, &message);
	bufferevent_enable(stream, EV_READ);
}

/* RFC 2385. The file is read for each connection, so that a new password needs no reload. */
static const char *sign(int fd, const struct session_settings *settings)
{
	struct tcp_md5sig key = { 0 };
	struct password password;
	const char *why =
		password_read(*settings->password_file ? settings->password_file : NULL, &password);

	socket_address(&settings->peer, 0, &key.tcpm_addr);
	key.tcpm_keylen = password.size;
	memcpy(key.tcpm_key, password.at, password.size);
	if (password.size && setsockopt(fd, IPPROTO_TCP, TCP_MD5SIG, &key, sizeof(key)))
		why = errno == ENOPROTOOPT ? "this kernel has no TCP MD5" : strerror(errno);
	explicit_bzero(&key, sizeof(key));
	explicit_bzero(&password, sizeof(password));
	return why;
}

static void connect_out(void *context)
{
	struct bgp_session *session = context;
	struct sockaddr_storage address;
	socklen_t size = socket_address(&session->settings.peer, session->settings.port, &address);
	int fd = socket(address.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	const char *why = fd < 0 ? NULL : sign(fd, &session->settings);

	if (why)
		end_session(session, "cannot use the password: %s", why);
	else if (fd < 0 || (connect(fd, (void *)&address, size) && errno != EINPROGRESS) ||
		 !(session->stream =
			   bufferevent_socket_new(session->events, fd, BEV_OPT_CLOSE_ON_FREE)))
		end_session(session, "%s", strerror(errno));
	if (!session->stream) {
		if (fd >= 0)
			close(fd);
		return;
	}
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	session->state = STATE_CONNECT;
	timer_in(&session->hold, CONNECT_TIME);
	bufferevent_setcb(session->stream, on_readable, NULL, on_event, session);
	bufferevent_socket_connect(session->stream, NULL, 0);
}

/*
 * For IPv6, the low 16 bits under a hash of the rest, so that hosts with different default BFR-ids
 * never share one. Some speakers accept only what looks like a unicast address.
 */
static uint32_t identifier_of(const struct ip *self)
{
	uint32_t hash = 0;

	if (ip_is_v4(self))
		return get32(ip_bytes(self));
	for (size_t i = 0; i < 14; i++)
		hash = mix32(hash + self->byte[i]);
	return (1 + hash % 126) << 24 | (hash & 0xFF0000) | get16(self->byte + 14);
}

struct bgp_session *bgp_session_new(struct event_base *events,
				    const struct session_settings *settings,
				    enum bgp_history history, struct session_observer observer)
{
	struct bgp_session *session = xcalloc(1, sizeof(*session));

	session->settings = *settings;
	session->observer = observer;
	session->events = events;
	session->own = (struct bgp_open){ .asn = settings->asn,
					  .identifier = identifier_of(&settings->self),
					  .hold_time = settings->hold_time,
					  .restarting = history == AGENT_RESTARTED,
					  .forwarding = history != TABLES_ARE_NEW,
					  .restart_time = settings->restart_time };
	session->own.unicast[!ip_is_v4(&settings->self)] = true;
	timer_init(&session->retry, events, connect_out, session);
	timer_init(&session->hold, events, hold_expired, session);
	timer_init(&session->keepalive, events, send_keepalive, session);
	timer_in(&session->retry, 0);
	return session;
}

void bgp_session_free(struct bgp_session *session, bool for_good)
{
	if (!session)
		return;
	if (for_good && session->state >= STATE_OPEN_SENT)
		notify_peer(session, BGP_DECONFIGURED, (struct bytes){ 0 });
	close_stream(session);
	timer_free(&session->retry);
	timer_free(&session->hold);
	timer_free(&session->keepalive);
	free(session);
}
