/* Serves the metrics: one GET per connection, and no client can hold the agent up. */
#include <errno.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/state.h"
#include "router/stats.h"
#include "util/log.h"

#define MAX_CLIENTS 16
#define CLIENT_TIME (5 * SECOND)

struct client {
	int fd;
	uint64_t deadline;
	char request[2048];
	size_t received;
	char *response;
	size_t size, sent;
};

struct metrics {
	int fd;
	struct client clients[MAX_CLIENTS];
	json_int_t copy_failed;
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
	    bind(fd, found->ai_addr, found->ai_addrlen) || listen(fd, MAX_CLIENTS)) {
		fail_errno(errno, "--metrics: cannot listen on %s", text);
		if (fd >= 0)
			close(fd);
		fd = -1;
	}
	freeaddrinfo(found);
	return fd;
}

int metrics_start(struct agent *agent)
{
	int fd = agent->options->metrics ? listen_at(agent->options->metrics) : 0;

	if (!agent->options->metrics || fd < 0)
		return fd;
	agent->metrics = xcalloc(1, sizeof(*agent->metrics));
	agent->metrics->fd = fd;
	return 0;
}

static void hang_up(struct client *client)
{
	if (client->deadline)
		close(client->fd);
	free(client->response);
	*client = (struct client){ 0 };
}

static void write_body(struct agent *agent, FILE *out)
{
	json_t *stats, *failed;

	interfaces_get(agent->router->nl, &agent->router->interfaces);
	stats = router_stats(agent->router);
	if (!stats)
		return;
	/* Under load this one is a lower bound, and a counter must not go back. */
	failed = json_object_get(json_object_get(stats, "drops"), "copy_failed");
	agent->metrics->copy_failed = MAX(agent->metrics->copy_failed, json_integer_value(failed));
	json_integer_set(failed, agent->metrics->copy_failed);
	json_object_update_new(stats,
			       json_pack("{sI sI sI sI}", "joins", (json_int_t)agent->joins.count,
					 "updates", (json_int_t)agent->updates, "failed_updates",
					 (json_int_t)agent->failed_updates, "failed_reloads",
					 (json_int_t)agent->failed_reloads));
	metrics_write(out, stats);
	json_decref(stats);
}

static void respond(struct agent *agent, struct client *client)
{
	const char *request = client->request;
	bool found = !strncmp(request, "GET / ", 6) ||
		     (!strncmp(request, "GET /metrics", 12) && strchr(" ?", request[12]));
	FILE *out = open_memstream(&client->response, &client->size);

	if (!out)
		return;
	fprintf(out,
		"HTTP/1.0 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n",
		found ? "200 OK" : "404 Not Found");
	if (found)
		write_body(agent, out);
	else
		fputs("try GET /metrics\n", out);
	fclose(out);
}

static void on_client(struct agent *agent, int fd, void *context)
{
	struct client *client = context;
	ssize_t done;

	if (client->response) {
		done = send(fd, client->response + client->sent, client->size - client->sent,
			    MSG_NOSIGNAL);
		client->sent += MAX(done, 0);
	} else {
		done = recv(fd, client->request + client->received,
			    sizeof(client->request) - 1 - client->received, 0);
		client->received += MAX(done, 0);
		if (strstr(client->request, "\r\n\r\n") || strstr(client->request, "\n\n"))
			respond(agent, client);
	}
	if (!done || (done < 0 && errno != EAGAIN) ||
	    (client->response && client->sent == client->size))
		hang_up(client);
}

/* With no free place, the oldest client makes way. */
static void on_connection(struct agent *agent, int fd, void *context)
{
	struct metrics *metrics = context;
	struct client *oldest = metrics->clients;
	int accepted = accept4(fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	if (accepted < 0)
		return;
	for (struct client *client = metrics->clients; client < metrics->clients + MAX_CLIENTS;
	     client++)
		oldest = client->deadline < oldest->deadline ? client : oldest;
	hang_up(oldest);
	oldest->fd = accepted;
	oldest->deadline = agent->now + CLIENT_TIME;
}

void metrics_waits(struct agent *agent, struct waits *waits)
{
	struct metrics *metrics = agent->metrics;

	if (!metrics)
		return;
	for (struct client *client = metrics->clients; client < metrics->clients + MAX_CLIENTS;
	     client++) {
		if (due(agent, client->deadline))
			hang_up(client);
		if (client->deadline)
			wait_on(waits, client->fd, client->response ? POLLOUT : POLLIN, on_client,
				client);
	}
	wait_on(waits, metrics->fd, POLLIN, on_connection, metrics);
}

void metrics_stop(struct agent *agent)
{
	if (!agent->metrics)
		return;
	for (size_t i = 0; i < MAX_CLIENTS; i++)
		hang_up(&agent->metrics->clients[i]);
	close(agent->metrics->fd);
	free(agent->metrics);
}
