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

#include "agent/flow_metrics.h"
#include "agent/prometheus.h"
#include "agent/readiness.h"
#include "router/stats.h"
#include "router/survey.h"
#include "router/troubles.h"
#include "util/log.h"

#define BACKLOG 64
#define CLIENT_SECONDS 5
#define MAX_REQUEST 8192
#define MAX_DESCRIPTOR 512 /* half the usual limit: clients must leave the agent some */

struct metrics {
	const struct context *context;
	void (*add)(void *context, json_t *stats);
	void *add_context;
	json_t *troubles;
	struct flow_metrics *flows;
	const char *text;
	struct addrinfo *address;
	struct evhttp *http;
	struct evconnlistener *listener; /* NULL until the address can be had */
	int error;			 /* of the last try */
	struct timer pause;
	json_int_t copy_failed, cpu_queue_full; /* the highest so far */
};

/* To be freed with freeaddrinfo(); NULL after an error. */
static struct addrinfo *read_address(const char *text)
{
	struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV },
			*found = NULL;
	const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
	int bracket = *text == '[';
	char host[128] = "127.0.0.1";

	if (colon && colon > text)
		snprintf(host, sizeof(host), "%.*s", (int)(colon - text) - 2 * bracket,
			 text + bracket);
	if (*port && strtoul(port, NULL, 10) - 1 < UINT16_MAX &&
	    !getaddrinfo(host, port, &hints, &found))
		return found;
	log_error("--metrics: expected PORT, ADDRESS:PORT or [ADDRESS]:PORT, not \"%s\"", text);
	return NULL;
}

/* Returns a descriptor, or a negative errno. */
static int listen_at(const struct addrinfo *address)
{
	int fd = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0), on = 1;
	int error;

	if (fd >= 0 && !setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) &&
	    !bind(fd, address->ai_addr, address->ai_addrlen) && !listen(fd, BACKLOG))
		return fd;
	error = errno;
	if (fd >= 0)
		close(fd);
	return -error;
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
	json_t *stats = !router || survey_interfaces(router) ? NULL : router_stats(router);

	if (!stats)
		return;
	keep_highest(stats, "copy_failed", &metrics->copy_failed);
	keep_highest(stats, "cpu_queue_full", &metrics->cpu_queue_full);
	metrics->add(metrics->add_context, stats);
	prometheus_write(out, stats);
	flow_metrics_write(metrics->flows, router, out);
	json_decref(stats);
}

/* Returns the status. To have got this far is all that /healthz asks. */
static int write_page(struct metrics *metrics, const char *path, FILE *out)
{
	if (!strcmp(path, "/") || !strcmp(path, "/metrics")) {
		write_body(metrics, out);
		return HTTP_OK;
	}
	if (strcmp(path, "/healthz") != 0 && strcmp(path, "/readyz") != 0) {
		fputs("try GET /metrics, /healthz or /readyz\n", out);
		return HTTP_NOTFOUND;
	}
	if (!strcmp(path, "/readyz") &&
	    !readiness_write(out, metrics->context->router, metrics->troubles))
		return HTTP_SERVUNAVAIL;
	fputs("ok\n", out);
	return HTTP_OK;
}

static void respond(struct evhttp_request *request, void *metrics)
{
	const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
	char *body = NULL;
	size_t size = 0;
	FILE *out = open_memstream(&body, &size);
	int status = out ? write_page(metrics, path ?: "", out) : HTTP_INTERNAL;

	if (out && !fclose(out))
		evbuffer_add(evhttp_request_get_output_buffer(request), body, size);
	free(body);
	evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
	evhttp_add_header(headers, "Connection", "close");
	evhttp_send_reply(request, status, NULL, NULL);
}

static void tell_outcome(struct metrics *metrics, int error)
{
	metrics->error = error;
	if (error) {
		errors_forget();
		error_note("--metrics: cannot listen on %s: %s", metrics->text, strerror(-error));
		log_warning("%s; " METRICS_REMEDY, first_error());
		trouble_note(metrics->troubles, METRICS_TROUBLE, NULL);
	} else {
		log_info("--metrics: now listening on %s", metrics->text);
		json_object_del(metrics->troubles, METRICS_TROUBLE);
	}
	if (metrics->context->router)
		troubles_publish(metrics->context->router, metrics->troubles);
}

/* Forwarding matters more than metrics, so the agent goes on without its port. */
static void listen_or_resume(void *context)
{
	struct metrics *metrics = context;
	int fd;

	if (metrics->listener) {
		evconnlistener_enable(metrics->listener);
		return;
	}
	fd = listen_at(metrics->address);
	if (MIN(fd, 0) != metrics->error)
		tell_outcome(metrics, MIN(fd, 0));
	if (fd < 0)
		timer_in(&metrics->pause, SECOND);
	else
		metrics->listener = evhttp_bound_socket_get_listener(
			evhttp_accept_socket_with_handle(metrics->http, fd));
}

/* libevent 2.1 has no limit on connections. NULL has it make the usual buffer. */
static struct bufferevent *limit_clients(struct event_base *events, void *context)
{
	struct metrics *metrics = context;
	int lowest_free = fcntl(evconnlistener_get_fd(metrics->listener), F_DUPFD_CLOEXEC, 0);

	(void)events;
	if (lowest_free < 0 || lowest_free > MAX_DESCRIPTOR) {
		evconnlistener_disable(metrics->listener);
		timer_in(&metrics->pause, SECOND);
	}
	if (lowest_free >= 0)
		close(lowest_free);
	return NULL;
}

struct metrics *metrics_new(const struct context *context, const char *address, json_t *troubles,
			    void (*add)(void *context, json_t *stats), void *add_context)
{
	struct addrinfo *found = read_address(address);
	struct metrics *metrics;

	if (!found)
		return NULL;
	metrics = xcalloc(1, sizeof(*metrics));
	*metrics = (struct metrics){ .context = context,
				     .add = add,
				     .add_context = add_context,
				     .troubles = troubles,
				     .flows = flow_metrics_new(),
				     .text = address,
				     .address = found,
				     .http = evhttp_new(context->events) };
	timer_init(&metrics->pause, context->events, listen_or_resume, metrics);
	evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
	evhttp_set_timeout(metrics->http, CLIENT_SECONDS);
	evhttp_set_max_headers_size(metrics->http, MAX_REQUEST);
	evhttp_set_max_body_size(metrics->http, MAX_REQUEST);
	evhttp_set_bevcb(metrics->http, limit_clients, metrics);
	evhttp_set_gencb(metrics->http, respond, metrics);
	listen_or_resume(metrics);
	return metrics;
}

void metrics_free(struct metrics *metrics)
{
	if (!metrics)
		return;
	evhttp_free(metrics->http);
	timer_free(&metrics->pause);
	freeaddrinfo(metrics->address);
	json_object_del(metrics->troubles, METRICS_TROUBLE);
	flow_metrics_free(metrics->flows);
	free(metrics);
}
