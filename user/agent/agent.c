#include "agent/agent.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "agent/state.h"
#include "lib/request.h"
#include "util/log.h"

#define TICK (100 * MILLISECOND)
#define LONGEST_RETRY (30 * SECOND)

struct loop {
	struct agent agent;
	struct learner learner;
	uint64_t next_tick, retry, retry_delay;
	bool stopping;
};

void wait_on(struct waits *waits, int fd, short events, void (*ready)(struct agent *, int, void *),
	     void *context)
{
	if (fd < 0)
		return;
	*PUSH(waits->fds) = (struct pollfd){ fd, events, 0 };
	*PUSH(waits->handlers) = (struct handler){ ready, context };
}

bool due(struct agent *agent, uint64_t time)
{
	if (time > agent->now)
		agent->wake = MIN(agent->wake, time);
	return time && time <= agent->now;
}

void send_bier(struct agent *agent, struct bier_request request, const uint16_t *ids, size_t count,
	       const void *payload, size_t size)
{
	const struct iovec pieces[2] = { { (void *)payload, size }, { 0 } };

	if (agent->router->live && count)
		request_impose(agent->packet_fd, agent->router->live->shape.pipe_b, request, ids,
			       count, pieces);
}

/* systemd's readiness protocol is one datagram, which is not worth its library. */
static void notify(const char *state)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const char *path = getenv("NOTIFY_SOCKET");
	size_t length = path ? strlen(path) : 0;
	int fd;

	if (!length || length >= sizeof(address.sun_path))
		return;
	memcpy(address.sun_path, path, length);
	if (*path == '@')
		address.sun_path[0] = 0;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return;
	sendto(fd, state, strlen(state), MSG_DONTWAIT, (void *)&address,
	       offsetof(struct sockaddr_un, sun_path) + length);
	close(fd);
}

static int apply(struct agent *agent, const struct topology *topology, uint32_t node, bool new_file)
{
	bool *held_down = watch_held_down(agent, topology, node);
	struct apply_request request = { .topology = topology,
					 .node = node,
					 .datapath = agent->options->datapath,
					 .agent = true,
					 .quick = !new_file,
					 .keep_flows = !new_file,
					 .held_down = held_down,
					 .joins = &agent->joins };
	int lock = lock_changes(), error = lock < 0 ? -1 : router_apply(agent->router, &request);

	if (lock >= 0)
		unlock_changes(lock);
	free(held_down);
	agent->now = now_ns();
	agent->updates += !error;
	agent->failed_updates += error != 0;
	return error;
}

static void after_update(struct agent *agent, bool new_file)
{
	agent->stale = false;
	watch_updated(agent);
	overlay_updated(agent, new_file);
	querier_updated(agent);
	responder_updated(agent);
}

static void update(struct loop *loop)
{
	struct agent *agent = &loop->agent;

	if (!apply(agent, agent->topology, agent->node, false)) {
		loop->retry = loop->retry_delay = 0;
		after_update(agent, false);
		return;
	}
	agent->stale = false;
	watch_updated(agent);
	loop->retry_delay = MIN(MAX(2 * loop->retry_delay, TICK), LONGEST_RETRY);
	loop->retry = agent->now + loop->retry_delay;
}

static void reload(struct agent *agent)
{
	const struct source *source = &agent->options->source;
	struct topology *topology = strcmp(source->path, "-") ? source_load(source) : NULL;
	uint32_t node = topology ? source_node(topology, agent->options->node, "--node") : NONE;

	notify("RELOADING=1");
	if (node != NONE && topology->domain != agent->router->domain) {
		log_error("the file is now for domain %u; start another agent for that",
			  topology->domain);
		node = NONE;
	}
	if (node != NONE && !apply(agent, topology, node, true)) {
		topology_free(agent->topology);
		agent->topology = topology;
		agent->node = node;
		after_update(agent, true);
		log_info("reloaded %s", source->path);
	} else {
		log_error("%s was not reloaded; the old tables keep forwarding",
			  source_name(source->path));
		joins_index(&agent->joins, agent->topology, agent->node);
		topology_free(topology);
		agent->failed_reloads++;
	}
	notify("READY=1");
}

static void on_signal(struct agent *agent, int fd, void *context)
{
	struct signalfd_siginfo signal;
	struct loop *loop = context;

	if (read(fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo == SIGHUP)
		reload(agent);
	else
		loop->stopping = true;
}

/* What may wait for a grace period is done here, so that a repair never has to. */
static void tick(struct loop *loop)
{
	struct dataplane *dp = loop->agent.router->live;

	loop->next_tick = loop->agent.now + TICK;
	if (dp && !spare_reclaim(dp) && !flows_release(dp))
		portsets_learn(dp, &loop->learner);
}

static void turn(struct loop *loop, int signals, struct waits *waits)
{
	struct agent *agent = &loop->agent;
	uint64_t wait;

	agent->now = now_ns();
	agent->wake = agent->now + TICK;
	watch_clock(agent);
	querier_clock(agent);
	if (agent->stale || due(agent, loop->retry))
		update(loop);
	else if (due(agent, loop->next_tick))
		tick(loop);
	overlay_clock(agent);
	waits->fds.count = waits->handlers.count = 0;
	watch_waits(agent, waits);
	querier_waits(agent, waits);
	overlay_waits(agent, waits);
	responder_waits(agent, waits);
	metrics_waits(agent, waits);
	/* Last, as a reload replaces the sockets above. */
	wait_on(waits, signals, POLLIN, on_signal, loop);
	wait = agent->stale ? 0 : agent->wake - MIN(agent->wake, now_ns());
	if (poll(waits->fds.at, waits->fds.count, (int)((wait + MILLISECOND - 1) / MILLISECOND)) <=
	    0)
		return;
	agent->now = now_ns();
	for (size_t i = 0; i < waits->fds.count; i++)
		if (waits->fds.at[i].revents)
			waits->handlers.at[i].ready(agent, waits->fds.at[i].fd,
						    waits->handlers.at[i].context);
}

static int catch_signals(void)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGHUP);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGTERM);
	sigprocmask(SIG_BLOCK, &set, NULL);
	signal(SIGPIPE, SIG_IGN);
	return signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
}

/* Joins that an earlier agent learnt get one lifetime in which to be heard again. */
static int start(struct agent *agent)
{
	agent->router = router_open(agent->topology->domain);
	if (!agent->router || metrics_start(agent) || watch_start(agent) ||
	    router_survey(agent->router))
		return -1;
	agent->packet_fd = listen_on(0, 0);
	if (agent->router->live && agent->topology->overlay.igmp)
		joins_load(&agent->joins, agent->router->live,
			   now_ns() + overlay_lifetime(agent->topology));
	if (agent->packet_fd < 0 || apply(agent, agent->topology, agent->node, true))
		return -1;
	after_update(agent, true);
	return 0;
}

int agent_run(const struct agent_options *options)
{
	struct loop loop = { .agent = { .options = options,
					.packet_fd = -1,
					.topology = source_load(&options->source) },
			     .next_tick = 1 };
	struct agent *agent = &loop.agent;
	int signals = catch_signals(), lock = -1, error;
	struct waits waits = { 0 };

	agent->node =
		agent->topology ? source_node(agent->topology, options->node, "--node") : NONE;
	if (agent->node != NONE)
		lock = lock_agent(agent->topology->domain);
	error = lock < 0 ? -1 : start(agent);
	if (!error) {
		log_info("\"%s\" is forwarding", agent->topology->nodes.at[agent->node].id);
		notify("READY=1");
		while (!loop.stopping)
			turn(&loop, signals, &waits);
		notify("STOPPING=1");
	}
	metrics_stop(agent);
	responder_stop(agent);
	querier_stop(agent);
	overlay_stop(agent);
	watch_stop(agent);
	if (lock >= 0)
		unlock_agent(lock, agent->topology->domain);
	joins_free(&agent->joins);
	router_close(agent->router);
	topology_free(agent->topology);
	free(waits.fds.at);
	free(waits.handlers.at);
	return error;
}
