#include "agent/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <fcntl.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/prometheus.h"
#include "router/stats.h"
#include "router/survey.h"
#include "util/log.h"

#define BACKLOG 64
#define CLIENT_SECONDS 5
#define MAX_REQUEST 8192
#define MAX_DESCRIPTOR 512 /* half the usual limit: clients must leave the agent some */

struct metrics {
	const struct context *context;
	void (*add)(void *context, json_t *stats);
	void *add_context;
	struct evhttp *http;
	struct evconnlistener *listener;
	struct timer pause;
	json_int_t copy_failed, cpu_queue_full; /* the highest so far */
};

static int listen_at(const char *text)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV },
			*found = NULL;
	const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
	int bracket = *text == '[', fd, on = 1;
	char host[128] = "127.0.0.1";

	if (colon && colon > text)
		snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracket,
			 text + bracket);
	if (!*port || strtoul(port, NULL, 10) - 1 >= UINT16_MAX ||
	    getaddrinfo(host, port, &hints, &found))
		return fail("--metrics: expected PORT, ADDRESS:PORT or [ADDRESS]:PORT, not \"%s\"",
			    text);
	fd = socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    bind(fd, found->ai_addr, found->ai_addrlen) || listen(fd, BACKLOG)) {
		fail_errno(errno, "--metrics: cannot listen on %s", text);
		if (fd >= 0)
			close(fd);
		fd = -1;
	}
	freeaddrinfo(found);
	return fd;
}

/* Under load some drops are only a lower bound, and a counter must not go back. */
static void keep_highest(json_t *stats, const char *reason, json_int_t *highest)
{
	json_t *count = json_object_get(json_object_get(stats, "drops"), reason);

	*highest = MAX(*highest, json_integer_value(count));
	json_integer_set(count, *highest);
}

static void write_body(struct metrics *metrics, FILE *out)
{
	struct router *router = metrics->context->router;
	json_t *stats = survey_interfaces(router) ? NULL : router_stats(router);

	if (!stats)
		return;
	keep_highest(stats, "copy_failed", &metrics->copy_failed);
	keep_highest(stats, "cpu_queue_full", &metrics->cpu_queue_full);
	metrics->add(metrics->add_context, stats);
	prometheus_write(out, stats);
	json_decref(stats);
}

static void respond(struct evhttp_request *request, void *metrics)
{
	const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
	bool found = path && (!strcmp(path, "/") || !strcmp(path, "/metrics"));
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
	char *body = NULL;
	size_t size = 0;
	FILE *out = open_memstream(&body, &size);

	if (out && found)
		write_body(metrics, out);
	else if (out)
		fputs("try GET /metrics\n", out);
	if (out && !fclose(out))
		evbuffer_add(evhttp_request_get_output_buffer(request), body, size);
	free(body);
	evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
	evhttp_add_header(headers, "Connection", "close");
	evhttp_send_reply(request, found ? HTTP_OK : HTTP_NOTFOUND, found ? "OK" : "Not Found",
			  NULL);
}

static void resume(void *metrics)
{
	evconnlistener_enable(((struct metrics *)metrics)->listener);
}

/* libevent 2.1 has no limit on connections. NULL has it make the usual buffer. */
static struct bufferevent *limit_clients(struct event_base *events, void *context)
{
	struct metrics *metrics = context;
	int lowest_free = fcntl(metrics->context->packet_fd, F_DUPFD_CLOEXEC, 0);

	(void)events;
	if (lowest_free < 0 || lowest_free > MAX_DESCRIPTOR) {
		evconnlistener_disable(metrics->listener);
		timer_in(&metrics->pause, SECOND);
	}
	if (lowest_free >= 0)
		close(lowest_free);
	return NULL;
}

struct metrics *metrics_new(const struct context *context, const char *address,
			    void (*add)(void *context, json_t *stats), void *add_context)
{
	int fd = listen_at(address);
	struct metrics *metrics;

	if (fd < 0)
		return NULL;
	metrics = xcalloc(1, sizeof(*metrics));
	*metrics = (struct metrics){ .context = context,
				     .add = add,
				     .add_context = add_context,
				     .http = evhttp_new(context->events) };
	timer_init(&metrics->pause, context->events, resume, metrics);
	metrics->listener = evhttp_bound_socket_get_listener(
		evhttp_accept_socket_with_handle(metrics->http, fd));
	evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_timeout(metrics->http, CLIENT_SECONDS);
	evhttp_set_max_headers_size(metrics->http, MAX_REQUEST);
	evhttp_set_max_body_size(metrics->http, MAX_REQUEST);
	evhttp_set_bevcb(metrics->http, limit_clients, metrics);
	evhttp_set_gencb(metrics->http, respond, metrics);
	return metrics;
}

void metrics_free(struct metrics *metrics)
{
	if (!metrics)
		return;
	evhttp_free(metrics->http);
	timer_free(&metrics->pause);
	free(metrics);
}
