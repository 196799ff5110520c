/* Makes the agent's parts, connects them, and updates the tables when one of them asks. */
#include "agent/agent.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "agent/file_watch.h"
#include "agent/forwarder.h"
#include "agent/liveness.h"
#include "agent/metrics.h"
#include "agent/notify.h"
#include "agent/overlay.h"
#include "agent/own_joins.h"
#include "agent/path_mtu.h"
#include "agent/querier.h"
#include "agent/responder.h"
#include "agent/rights.h"
#include "agent/tallies.h"
#include "agent/watch.h"
#include "dataplane/banks.h"
#include "dataplane/learn.h"
#include "dns/follower.h"
#include "dns/waiting.h"
#include "netlink/packet.h"
#include "protocols/protocols.h"
#include "router/apply.h"
#include "router/health.h"
#include "router/last_good.h"
#include "router/lock.h"
#include "router/survey.h"
#include "router/troubles.h"
#include "util/log.h"

#define TIDY_INTERVAL (100 * MILLISECOND)
#define FIRST_RETRY (100 * MILLISECOND)
#define LONGEST_RETRY (30 * SECOND)

/* Why an agent has ended. */
enum end { STOPPED, FAILED, BAD_FILE };

struct agent {
	const struct agent_options *options;
	struct topology *topology;
	struct file_text text; /* that `topology` was read from */
	uint32_t text_kept_by; /* a program's id */
	json_t *troubles;
	struct lock lock;
	struct context context;
	struct timer update, tidy;
	struct file_watch file;
	uint64_t retry_delay;
	struct learner learner;
	uint64_t updates, failed_updates, failed_reloads;

	struct watch *watch;
	struct metrics *metrics;
	struct join_table *joins;
	struct own_joins *own_joins;
	struct forwarder *forwarder;
	struct querier *querier;
	struct overlay_agent *overlay;
	struct path_mtu_finder *path_mtu;
	struct responder *responder;
	struct liveness *liveness;
	struct protocols *protocols;
	struct tallies *tallies;
	struct dns_follower *dns;
};

static void request_update(void *agent)
{
	timer_by(&((struct agent *)agent)->update, now_ns());
}

static void join_changed(void *context, const struct join *join, bool added)
{
	struct agent *agent = context;

	timer_by(&agent->tidy, now_ns() + TIDY_INTERVAL);
	tallies_updated(agent->tallies);
	if (join->kind == JOIN_LOCAL)
		overlay_report_change(agent->overlay, join);
	else if (added)
		path_mtu_want(agent->path_mtu, agent->topology->overlay.subdomain->id, join->who);
}

static void router_greeted(void *context, unsigned int bfr_id)
{
	struct agent *agent = context;

	path_mtu_doubt(agent->path_mtu, agent->topology->overlay.subdomain->id, bfr_id);
}

static uint64_t join_expired(void *agent, const struct join *join)
{
	return overlay_reprieve(((struct agent *)agent)->overlay, join);
}

static void confirm_reach(void *agent)
{
	liveness_confirm(((struct agent *)agent)->liveness);
}

static void take_tally(void *agent, unsigned int from, struct tally_reader message)
{
	tallies_take(((struct agent *)agent)->tallies, from, message);
}

static void neighbor_returned(void *context, const char *neighbor)
{
	struct agent *agent = context;
	const struct topology *topology = agent->topology;
	uint32_t node = node_find(topology, neighbor);
	unsigned int id = node < AMBIGUOUS && topology->overlay.igmp ?
				  node_bfr_id(topology, node, topology->overlay.subdomain) :
				  0;

	if (id)
		overlay_catch_up(agent->overlay, id);
}

static bool has_answered(const struct peer *peer)
{
	return peer_state(peer) != PEER_UNHEARD;
}

static void add_metrics(void *context, json_t *stats)
{
	struct agent *agent = context;

	json_object_update_new(stats,
			       json_pack("{sI sI sI sI}", "joins",
					 (json_int_t)join_table_joins(agent->joins)->count,
					 "updates", (json_int_t)agent->updates, "failed_updates",
					 (json_int_t)agent->failed_updates, "failed_reloads",
					 (json_int_t)agent->failed_reloads));
	json_object_set_new(stats, "file_refused",
			    json_boolean(json_object_get(agent->troubles, REFUSED_FILE)));
	json_object_set_new(stats, "liveness", health_json(agent->context.router, has_answered));
}

/* Until one succeeds, updates are tried again, ever more seldom. */
static void note_outcome(struct agent *agent, enum outcome outcome, bool new_file)
{
	agent->updates += outcome != REFUSED;
	agent->failed_updates += outcome != APPLIED;
	if (outcome == REFUSED && new_file)
		return;
	if (outcome == APPLIED)
		json_object_del(agent->troubles, FAILED_UPDATE);
	else
		trouble_note(agent->troubles, FAILED_UPDATE, NULL);
	if (outcome == UNFINISHED && (new_file || !agent->retry_delay))
		log_warning("the new tables are forwarding, but the change is unfinished; it will "
			    "be tried again");
	agent->retry_delay = outcome == APPLIED ?
				     0 :
				     MIN(MAX(2 * agent->retry_delay, FIRST_RETRY), LONGEST_RETRY);
	if (agent->retry_delay)
		timer_by(&agent->update, now_ns() + agent->retry_delay);
}

/* Returns whether the tables are now those of `topology`. */
static bool apply(struct agent *agent, const struct topology *topology, uint32_t node,
		  bool new_file)
{
	bool *held_down = watch_held_down(agent->watch, topology, node);
	struct apply_request request = { .plan = { .topology = topology,
						   .node = node,
						   .datapath = agent->options->datapath,
						   .local = agent->options->local,
						   .spread = agent->options->spread,
						   .agent = true,
						   .held_down = held_down,
						   .path_mtus = path_mtu_list(agent->path_mtu,
									      topology) },
					 .same_file = !new_file,
					 .joins = join_table_joins(agent->joins) };
	int lock = lock_changes();
	enum outcome outcome;

	errors_forget();
	outcome = lock < 0 ? REFUSED : router_apply(agent->context.router, &request);

	unlock_changes(lock);
	free(held_down);
	note_outcome(agent, outcome, new_file);
	return outcome != REFUSED;
}

/* The joins that an earlier agent left are not announced as new, but their routers get packets too.
 */
static void want_joined_routers(struct agent *agent)
{
	EACH_VALUE(struct group_state, group, &join_table_joins(agent->joins)->groups)
		EACH(state, group->joins)
			if (state->join.kind == JOIN_REMOTE)
				join_changed(agent, &state->join, true);
}

static void after_update(struct agent *agent, bool new_file)
{
	timer_by(&agent->tidy, now_ns() + TIDY_INTERVAL);
	watch_updated(agent->watch);
	responder_updated(agent->responder);
	liveness_updated(agent->liveness);
	tallies_updated(agent->tallies);
	path_mtu_updated(agent->path_mtu, new_file);
	overlay_updated(agent->overlay, new_file);
	if (new_file) {
		join_table_reloaded(agent->joins);
		want_joined_routers(agent);
	}
	join_table_updated(agent->joins);
	forwarder_updated(agent->forwarder);
	querier_updated(agent->querier);
	own_joins_updated(agent->own_joins, new_file);
	protocols_updated(agent->protocols, new_file);
}

static void edge_changed(void *context, unsigned int ifindex, bool moved)
{
	struct agent *agent = context;

	join_table_edge_changed(agent->joins, ifindex, moved);
	forwarder_edge_changed(agent->forwarder, ifindex);
	querier_edge_changed(agent->querier, ifindex);
}

/* New programs usually take these over, but there may have been none to take them from. */
static void leave_with_the_tables(void *context)
{
	struct agent *agent = context;
	const struct router *router = agent->context.router;

	if (router->live && router->live->tc_id != agent->text_kept_by) {
		last_good_keep(router, agent->options->source.path, agent->text,
			       agent->options->source.options.names);
		agent->text_kept_by = router->live->tc_id;
	}
	troubles_publish(router, agent->troubles);
}

static void update(void *context)
{
	struct agent *agent = context;

	if (apply(agent, agent->topology, agent->context.node, false))
		after_update(agent, false);
	else
		watch_updated(agent->watch);
	leave_with_the_tables(agent);
}

/* Takes `topology`, which may be NULL. False if the old one stays. */
static bool adopt(void *context, struct topology *topology)
{
	struct agent *agent = context;
	uint32_t node = topology ? source_node(topology, agent->options->node, "--node") : NONE;

	if (node != NONE && topology->domain != agent->context.router->domain) {
		log_error("the file is now for domain %u; start another agent for that",
			  topology->domain);
		node = NONE;
	}
	if (node != NONE)
		liveness_prepare(agent->liveness, topology);
	if (node == NONE || !apply(agent, topology, node, true)) {
		liveness_not_adopted(agent->liveness);
		joins_index(join_table_joins(agent->joins), agent->topology, agent->context.node);
		topology_free(topology);
		return false;
	}
	topology_free(agent->topology);
	agent->context.topology = agent->topology = topology;
	agent->context.node = node;
	after_update(agent, true);
	return true;
}

static struct topology *parse(const struct agent *agent, struct file_text text)
{
	return text.bytes ? source_parse(&agent->options->source, text.bytes, text.size) : NULL;
}

static void reload(void *context)
{
	struct agent *agent = context;
	const char *path = agent->options->source.path;
	bool is_file = strcmp(path, "-") != 0;
	struct file_text text =
		is_file ? file_watch_read(&agent->file, path) : (struct file_text){ 0 };

	if (adopt(agent, protocols_complete(agent->protocols, parse(agent, text)))) {
		free(agent->text.bytes);
		agent->text = text;
		agent->text_kept_by = 0;
		json_object_del(agent->troubles, REFUSED_FILE);
		dns_file_adopted(agent->dns);
		leave_with_the_tables(agent);
		log_info("reloaded %s", path);
		return;
	}
	free(text.bytes);
	agent->failed_reloads++;
	if (is_file)
		trouble_note(agent->troubles, REFUSED_FILE, path);
	leave_with_the_tables(agent);
	log_error("%s was not reloaded; the old tables keep forwarding", source_name(path));
}

static bool take_hosts(void *context)
{
	struct agent *agent = context;

	/* It may have been refused for want of these hosts. */
	if (json_object_get(agent->troubles, REFUSED_FILE))
		file_watch_forget(&agent->file);
	if (!adopt(agent, parse(agent, agent->text)))
		return false;
	agent->text_kept_by = 0;
	return true;
}

static void on_signal(evutil_socket_t fd, short what, void *context)
{
	struct agent *agent = context;
	struct signalfd_siginfo signal;

	(void)what;
	if (read(fd, &signal, sizeof(signal)) != sizeof(signal))
		return;
	if (signal.ssi_signo != SIGHUP) {
		event_base_loopbreak(agent->context.events);
		return;
	}
	notify("RELOADING=1");
	reload(agent);
	notify("READY=1");
}

/* What may wait for a grace period is done here, so that a repair never has to. */
static void tidy(void *context)
{
	struct agent *agent = context;
	struct dataplane *dp = agent->context.router->live;

	if (dp && (spare_reclaim(dp) || flows_release(dp) || portsets_learn(dp, &agent->learner) ||
		   dp->params.recirc_in))
		timer_in(&agent->tidy, TIDY_INTERVAL);
}

/* Blocked from the start, so that one which comes during the first update waits for its end. */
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

/* To have got through is all that the caller wanted to know. */
static void on_caller(evutil_socket_t fd, short what, void *context)
{
	int caller = accept4(fd, NULL, NULL, SOCK_CLOEXEC);

	(void)what;
	(void)context;
	if (caller >= 0)
		close(caller);
}

static void serve(struct agent *agent, int signals)
{
	struct event *event =
		event_new(agent->context.events, signals, EV_READ | EV_PERSIST, on_signal, agent);
	struct event *callers = event_new(agent->context.events, MAX(agent->lock.socket, -1),
					  EV_READ | EV_PERSIST, on_caller, NULL);

	event_add(event, NULL);
	if (agent->lock.socket >= 0)
		event_add(callers, NULL);
	after_update(agent, true);
	agent->dns = dns_follower_new(
		&agent->context, agent->options->source.options.names,
		(struct dns_owner){ take_hosts, leave_with_the_tables, agent, agent->troubles });
	leave_with_the_tables(agent);
	file_watch_start(&agent->file, agent->context.events, (struct callback){ reload, agent });
	if (json_object_get(agent->troubles, REFUSED_FILE))
		log_error("%s was refused; going on with the last good one until it is mended",
			  agent->options->source.path);
	log_info("\"%s\" is forwarding", agent->topology->nodes.at[agent->context.node].id);
	notify("READY=1");
	event_base_dispatch(agent->context.events);
	notify("STOPPING=1");
	file_watch_stop(&agent->file);
	dns_follower_free(agent->dns);
	event_free(callers);
	event_free(event);
}

/* The router has been surveyed, so the parts find what an earlier agent left. */
static enum end run_parts(struct agent *agent, int signals)
{
	const struct context *context = &agent->context;
	struct callback update_soon = { request_update, agent };
	bool applied;

	agent->joins = join_table_new(context,
				      (struct join_observer){ join_changed, join_expired, agent });
	agent->own_joins = own_joins_new(context, agent->joins);
	agent->forwarder = forwarder_new(context, agent->joins, update_soon);
	agent->querier = querier_new(context, agent->joins, agent->forwarder);
	agent->overlay = overlay_new(
		context, agent->joins,
		(struct overlay_owner){ router_greeted, confirm_reach, take_tally, agent });
	agent->path_mtu = path_mtu_new(context, update_soon);
	agent->responder = responder_new(context, agent->options->oam_port);
	agent->liveness = liveness_new(
		context, (struct liveness_owner){ request_update, neighbor_returned, agent });
	agent->tallies = tallies_new(context, agent->liveness);
	applied = apply(agent, agent->topology, context->node, true);
	if (applied)
		serve(agent, signals);
	tallies_free(agent->tallies);
	liveness_free(agent->liveness);
	responder_free(agent->responder);
	path_mtu_free(agent->path_mtu);
	overlay_free(agent->overlay);
	querier_free(agent->querier);
	forwarder_free(agent->forwarder);
	own_joins_free(agent->own_joins);
	join_table_free(agent->joins);
	return applied ? STOPPED : BAD_FILE;
}

static struct event_base *precise_events(void)
{
	struct event_config *config = event_config_new();
	struct event_base *events;

	event_config_set_flag(config,
			      EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME);
	events = event_base_new_with_config(config);
	event_config_free(config);
	return events;
}

static int open_parts(struct agent *agent)
{
	struct context *context = &agent->context;

	context->router = router_open(agent->topology->domain);
	if (!context->router)
		return -1;
	if (agent->options->metrics &&
	    !(agent->metrics = metrics_new(context, agent->options->metrics, agent->troubles,
					   add_metrics, agent)))
		return -1;
	agent->watch = watch_new(context, (struct callback){ request_update, agent }, edge_changed);
	if (!agent->watch || router_survey(context->router))
		return -1;
	agent->protocols = protocols_new(
		context, (struct protocol_owner){ adopt, agent, agent->options->source.path,
						  agent->options->node });
	context->topology = agent->topology = protocols_complete(agent->protocols, agent->topology);
	context->packet_fd = listen_on(0, 0);
	return !agent->topology || context->packet_fd < 0 ? -1 : 0;
}

static enum end run_locked(struct agent *agent, int signals)
{
	struct context *context = &agent->context;
	enum end end;

	rights_drop(agent->options, agent->topology);
	context->events = precise_events();
	if (!context->events) {
		log_error("cannot start the event loop");
		return FAILED;
	}
	timer_init(&agent->update, context->events, update, agent);
	timer_init(&agent->tidy, context->events, tidy, agent);
	end = open_parts(agent) ? FAILED : run_parts(agent, signals);
	protocols_free(agent->protocols);
	watch_free(agent->watch);
	metrics_free(agent->metrics);
	router_close(context->router);
	timer_free(&agent->update);
	timer_free(&agent->tidy);
	event_base_free(context->events);
	return end;
}

/* `agent` has its options, its file and its troubles, and nothing else yet. It frees the text. */
static enum end run_text(struct agent agent, int signals)
{
	const struct agent_options *options = agent.options;
	enum end end = BAD_FILE;

	agent.context.topology = agent.topology = protocols_first_topology(
		parse(&agent, agent.text), options->source.path, options->node);
	agent.context.node =
		agent.topology ? source_node(agent.topology, options->node, "--node") : NONE;
	if (agent.context.node != NONE && lock_agent(&agent.lock, agent.topology->domain)) {
		end = FAILED;
	} else if (agent.context.node != NONE) {
		end = run_locked(&agent, signals);
		unlock_agent(&agent.lock);
	}
	topology_free(agent.topology);
	free(agent.text.bytes);
	return end;
}

static bool same_text(struct file_text a, struct file_text b)
{
	return a.bytes && b.bytes && a.size == b.size && !memcmp(a.bytes, b.bytes, a.size);
}

static enum end run_file(const struct agent_options *options)
{
	const char *path = options->source.path;
	struct agent agent = { .options = options, .troubles = json_object() };
	struct file_text last_good = last_good_find(path);
	enum end end;
	int signals, listed = 1;

	if (last_good.bytes)
		file_await_rest(path);
	agent.text = file_watch_read(&agent.file, path);
	if (same_text(agent.text, last_good)) {
		free(last_good.bytes);
		last_good.bytes = NULL;
	}
	signals = catch_signals();
	/* With an earlier file to go on with, there is no need to wait. */
	if (!last_good.bytes)
		listed = wait_until_listed(&(struct wait_request){ &options->source, options->node,
								   options->metrics, signals,
								   &agent.file, &agent.text });
	if (listed <= 0)
		free(agent.text.bytes);
	end = listed > 0 ? run_text(agent, signals) : listed ? FAILED : STOPPED;
	if (end == BAD_FILE && last_good.bytes) {
		trouble_note(agent.troubles, REFUSED_FILE, path);
		agent.failed_reloads++;
		agent.text = last_good;
		end = run_text(agent, signals);
	} else {
		free(last_good.bytes);
	}
	json_decref(agent.troubles);
	return end;
}

int agent_run(const struct agent_options *given)
{
	struct host_names names = { .starting = true };
	struct agent_options options = *given;
	enum end end;

	rights_drop(given, NULL);
	options.source.options.names = &names;
	end = run_file(&options);
	host_names_free(&names);
	return end == STOPPED ? 0 : -1;
}
