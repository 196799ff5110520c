/* The wait has an event loop of its own, as the agent's parts all need a router. */
#include "dns/waiting.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "agent/metrics.h"
#include "dns/resolver.h"
#include "router/troubles.h"
#include "util/log.h"

struct wait {
	const struct wait_request *request;
	struct context context;
	json_t *troubles;
	char reason[512];
	bool stopped;
};

static const struct host_name *failed_name(const struct host_names *names)
{
	EACH_VALUE(struct host_name, name, &names->by_text)
		if (name->in_file && *name->failure)
			return name;
	return NULL;
}

static bool has_names(const struct host_names *names)
{
	EACH_VALUE(struct host_name, name, &names->by_text)
		if (name->in_file)
			return true;
	return false;
}

static bool is_unlisted(const struct wait_request *request)
{
	const struct host_names *names = request->source->options.names;
	struct findings findings = { 0 };
	struct topology *topology = source_topology(request->source, request->text->bytes,
						    request->text->size, &findings);
	bool unlisted = topology ? has_names(names) && source_lacks(topology, request->node) :
				   names->no_hosts;

	topology_free(topology);
	findings_free(&findings);
	return unlisted;
}

static void say_why(struct wait *wait)
{
	const struct host_name *failed = failed_name(wait->request->source->options.names);

	errors_forget();
	if (failed)
		error_note(DNS_MARK "%s gives no hosts, as %s", (const char *)map_key(failed),
			   failed->failure);
	else
		error_note("DNS lists other hosts, but %s%s",
			   wait->request->node ? "not " : "no address of this machine",
			   wait->request->node ?: "");
	if (!strcmp(first_error(), wait->reason))
		return;
	snprintf(wait->reason, sizeof(wait->reason), "%s", first_error());
	trouble_note(wait->troubles, DNS_TROUBLE, NULL);
	log_info("waiting to be listed: %s", wait->reason);
}

static void look(void *context)
{
	struct wait *wait = context;

	if (is_unlisted(wait->request))
		say_why(wait);
	else
		event_base_loopbreak(wait->context.events);
}

static void read_again(void *context)
{
	const struct wait_request *request = ((struct wait *)context)->request;
	struct file_text text = { 0 };

	if (strcmp(request->source->path, "-") != 0)
		text = file_watch_read(request->watch, request->source->path);
	if (!text.bytes)
		return;
	free(request->text->bytes);
	*request->text = text;
	look(context);
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
	struct wait *wait = context;
	struct signalfd_siginfo signal;

	(void)what;
	if (read(fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	wait->stopped = signal.ssi_signo != SIGHUP;
	if (wait->stopped)
		event_base_loopbreak(wait->context.events);
	else
		read_again(wait);
}

static void run_loop(struct wait *wait)
{
	const struct wait_request *request = wait->request;
	struct event_base *events = wait->context.events;
	struct event *signals =
		event_new(events, request->signals, EV_READ | EV_PERSIST, on_signal, wait);
	struct resolver *resolver = resolver_new(events, request->source->options.names,
						 (struct callback){ look, wait });

	if (request->signals >= 0)
		event_add(signals, NULL);
	file_watch_start(request->watch, events, (struct callback){ read_again, wait });
	say_why(wait);
	event_base_dispatch(events);
	file_watch_stop(request->watch);
	resolver_free(resolver);
	event_free(signals);
}

int wait_until_listed(const struct wait_request *request)
{
	struct wait wait = { .request = request };
	struct metrics *metrics = NULL;
	int result = -1;

	if (!request->text->bytes || !is_unlisted(request))
		return 1;
	wait.context.events = event_base_new();
	if (!wait.context.events)
		return fail("cannot start the event loop");
	wait.troubles = json_object();
	if (request->metrics)
		metrics = metrics_new(&wait.context, request->metrics, wait.troubles, NULL, NULL);
	if (metrics || !request->metrics) {
		run_loop(&wait);
		result = !wait.stopped;
	}
	metrics_free(metrics);
	json_decref(wait.troubles);
	event_base_free(wait.context.events);
	errors_forget();
	return result;
}
