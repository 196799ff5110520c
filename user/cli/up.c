/* bier up */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/cli.h"
#include "daemon/daemon.h"
#include "daemon/files.h"
#include "dns/waiting.h"
#include "protocols/protocols.h"
#include "router/health.h"
#include "router/last_good.h"
#include "router/local.h"
#include "router/troubles.h"
#include "router/update.h"
#include "service.h"
#include "util/clock.h"

#define RELOAD_TIME (30 * SECOND)
#define HEARING_TIME (3 * SECOND / 2)
#define PAUSE (50 * MILLISECOND)
#define SHORT_LIST 20

struct up {
	struct arena arena;
	struct arguments args; /* the agent's */
	const char *file;
	struct topology *topology;
	uint32_t node;
	bool keeps_bier0, as_service;
};

static struct apply_request request_for(const struct up *up, enum local local)
{
	return (struct apply_request){ .plan = { .topology = up->topology,
						 .node = up->node,
						 .datapath = datapath_of(&up->args),
						 .local = local,
						 .spread = up->args.cpus,
						 .agent = true } };
}

static bool auto_takes_nic(const struct up *up, struct router *router)
{
	struct apply_request request = request_for(up, LOCAL_AUTO);
	struct update update = { .router = router, .request = &request };
	bool takes = !up->topology->local && update_prepare(&update, false) && update.plan.nic;

	update_free(&update);
	return takes;
}

/* Sockets have joined on `bier0` by its number, so it goes only if the user says so. */
static void choose_local(struct up *up, struct router *router)
{
	up->keeps_bier0 = !up->args.local && router_device(router, LOCAL_DEVICE) &&
			  auto_takes_nic(up, router);
	if (!up->args.local && !up->keeps_bier0)
		up->args.local = "auto";
}

/* A running agent is not disturbed for a file that the next one would refuse. */
static int try_plan(struct up *up, struct router *router)
{
	struct apply_request request = request_for(up, local_of(&up->args));
	struct update update = { .router = router, .request = &request };
	bool ok = update_prepare(&update, false);

	EACH(problem, update.plan.problems.list) {
		bool stops = update_stopped_by(&update, problem);

		ok &= !stops;
		if (stops || (problem->gravity > ADVICE && !problem->about_neighbor))
			(stops ? log_error : log_warning)("%s; %s", problem->message,
							  problem->remedy);
	}
	update_free(&update);
	return ok ? 0 : -1;
}

static int prepare(struct up *up)
{
	struct router *router = router_open(up->topology->domain);
	int lock = router ? lock_changes() : -1;
	int error = lock < 0 || router_survey(router);

	if (!error) {
		choose_local(up, router);
		error = try_plan(up, router);
	}
	unlock_changes(lock);
	router_close(router);
	return error;
}

/* The file may have changed just now, or been refused for a reason that has passed. */
static int await_file(struct up *up)
{
	uint64_t deadline = now_ns() + RELOAD_TIME;
	int pid;

	for (bool told = false; now_ns() < deadline; told = true) {
		struct arena scratch = { 0 };
		struct file_text kept = last_good_find(up->file);
		bool taken = content_equal(source_is_name(up->file) ?
						   (struct content){ up->file, strlen(up->file) } :
						   content_of(&scratch, up->file),
					   (struct content){ kept.bytes, kept.size });

		arena_free(&scratch);
		free(kept.bytes);
		if (!agent_running(up->topology->domain, &pid))
			break;
		if (taken || !kept.size)
			return 0;
		if (!told && pid > 0)
			kill(pid, SIGHUP);
		sleep_ns(PAUSE);
	}
	return fail("the agent has not taken %s; `bier doctor` says why", up->file);
}

static bool is_heard(const struct peer *peer)
{
	return peer_state(peer) == PEER_UP || peer_state(peer) == PEER_OTHER_LIST;
}

static bool is_unheard(const struct peer *peer)
{
	return !is_heard(peer);
}

static json_t *names_of(json_t *peers)
{
	json_t *names = json_array(), *peer;
	size_t i;

	json_array_foreach(peers, i, peer)
		if (!i || strcmp(text_in(peer, "neighbor"),
				 text_in(json_array_get(peers, i - 1), "neighbor")) != 0)
			json_array_append(names, json_object_get(peer, "neighbor"));
	json_decref(peers);
	return names;
}

static void warn_of_metrics(unsigned int domain)
{
	struct router *router = router_of(&(struct arguments){ .domain = domain });
	json_t *troubles = router ? troubles_read(router, true) : NULL;

	if (trouble_reason(troubles, METRICS_TROUBLE))
		log_warning("%s; " METRICS_REMEDY, trouble_reason(troubles, METRICS_TROUBLE));
	json_decref(troubles);
	router_close(router);
}

static int look(const struct up *up, json_t *report)
{
	int lock = lock_changes();
	struct router *router =
		lock < 0 ? NULL : router_of(&(struct arguments){ .domain = up->topology->domain });
	int error = !router ? -1 : router->live ? 0 : fail(NOTHING_APPLIED);

	if (!error) {
		bool has_local = router->live->params.local;

		health_load(router);
		json_object_update_new(
			report,
			json_pack("{ss? so? so so}", "local",
				  !has_local	    ? NULL :
				  local_nic(router) ? "nic" :
						      "bier0",
				  "device", has_local ? any_text_json(local_name(router).s) : NULL,
				  "heard", names_of(health_json(router, is_heard)), "unheard",
				  names_of(health_json(router, is_unheard))));
	}
	unlock_changes(lock);
	router_close(router);
	return error;
}

static int listen_for_hosts(const struct up *up, json_t *report)
{
	uint64_t deadline = now_ns() + HEARING_TIME;

	while (!look(up, report)) {
		if (!json_array_size(json_object_get(report, "unheard")) || now_ns() > deadline)
			return 0;
		sleep_ns(PAUSE);
	}
	return -1;
}

static void print_hosts(const json_t *names, const char *title)
{
	size_t count = json_array_size(names);

	for (size_t i = 0; i < MIN(count, SHORT_LIST); i++) {
		fputs(i ? ", " : title, stdout);
		put_text(stdout, json_string_value(json_array_get(names, i)));
	}
	if (count)
		printf(count > SHORT_LIST ? " and %zu more\n" : "\n", count - SHORT_LIST);
}

static void print_report(const struct up *up, const json_t *report)
{
	const char *device = text_in(report, "device");

	print_line("%s: the agent (pid %lld) %s, and follows %s", text_in(report, "node"),
		   number_in(report, "pid"),
		   !strcmp(text_in(report, "action"), "none")	 ? "was already running" :
		   !strcmp(text_in(report, "action"), "started") ? "has started" :
								   "has restarted",
		   up->file);
	if (up->as_service)
		print_line("It is the service %s, and starts at boot; its log is `%s`",
			   text_in(report, "service"), text_in(report, "log"));
	else
		print_line("It does not start at boot; its log is %s", text_in(report, "log"));
	if (*device)
		print_line("Programs send and join on %s%s", device,
			   up->keeps_bier0 ? ", as before; `--local nic` moves to the NIC" : "");
	print_hosts(json_object_get(report, "heard"), "Heard: ");
	print_hosts(json_object_get(report, "unheard"), "Not heard yet: ");
	if (json_array_size(json_object_get(report, "unheard")))
		puts(up->topology->cluster ? "  remedy: run `bier up` there with this host in its "
					     "list, and let UDP "
					     "port 6635 through both ways" :
					     "  remedy: run `bier up` there, and check the link");
	if (up->topology->protocol)
		printf("`bier show` lists the routers as %s tells of them\n",
		       protocol_of(up->topology)->name);
}

static int report_on(struct up *up, enum start start)
{
	static const char *const actions[] = { "none", "started", "restarted" };
	unsigned int domain = up->topology->domain;
	struct unit_name unit = unit_name(domain);
	json_t *report;
	int pid, error;

	agent_running(domain, &pid);
	report = json_pack("{ss ss so si si ss? ss}", "action", actions[start], "node",
			   up->topology->nodes.at[up->node].id, "file", any_text_json(up->file),
			   "domain", domain, "pid", pid, "service", up->as_service ? unit.s : NULL,
			   "log",
			   up->as_service ? arena_printf(&up->arena, "journalctl -u %s", unit.s) :
					    detached_log(domain).s);
	error = listen_for_hosts(up, report);
	if (!error && up->args.json)
		print_json(json_incref(report));
	else if (!error)
		print_report(up, report);
	json_decref(report);
	return error;
}

static bool is_temporary(const char *path)
{
	static const char *const folders[] = { "/tmp/", "/run/", "/dev/shm/" };

	for (size_t i = 0; i < ARRAY_SIZE(folders); i++)
		if (!strncmp(path, folders[i], strlen(folders[i])))
			return true;
	return false;
}

static int start_agent(struct up *up)
{
	char *binary = realpath("/proc/self/exe", NULL);
	struct launch launch = { up->topology->domain, binary,
				 run_arguments(&up->arena, up->file, &up->args) };
	enum start start;

	if (!binary)
		return fail_errno(errno, "cannot find bier's own binary");
	up->as_service = systemd_is_here();
	start = up->as_service ? service_start(&launch) : detached_start(&launch);
	free(binary);
	if (start == NOT_STARTED || await_file(up))
		return -1;
	if (up->as_service && is_temporary(up->file))
		log_warning("a reboot may remove %s; move it, and run `bier up` again", up->file);
	if (up->args.metrics)
		warn_of_metrics(up->topology->domain);
	return report_on(up, start);
}

/* The file's own name is kept, as it may be a link that is turned to each new version. */
static const char *whole_path(struct arena *arena, const char *path)
{
	char *folder = *path == '/' || source_is_name(path) ? NULL : getcwd(NULL, 0);

	while (!strncmp(path, "./", 2))
		path += 1 + strspn(path + 1, "/");
	if (folder)
		path = arena_printf(arena, "%s/%s", folder[1] ? folder : "", path);
	free(folder);
	return path;
}

/* The wait for DNS is here and not in the agent, so that the user sees it, and can give up. */
static struct topology *load_when_listed(struct source source, const char *node)
{
	struct host_names names = { .starting = true };
	struct file_watch watch;
	struct file_text text = file_watch_read(&watch, source.path);
	struct topology *topology = NULL;

	source.options.names = &names;
	if (text.bytes &&
	    wait_until_listed(&(struct wait_request){ &source, node, NULL, -1, &watch, &text }) > 0)
		topology = source_parse(&source, text.bytes, text.size);
	host_names_free(&names);
	free(text.bytes);
	return topology;
}

int command_up(const struct arguments *args)
{
	struct source source = router_source(args);
	struct up up = { .args = *args };
	struct stat status;
	bool failed;

	if (!strcmp(source.path, "-") || !strncmp(source.path, "/dev/std", strlen("/dev/std")) ||
	    (!stat(source.path, &status) && S_ISFIFO(status.st_mode)))
		return usage_error("the agent goes on reading its file, so %s will not do; write "
				   "it to a file",
				   source_name(source.path));
	up.file = whole_path(&up.arena, source.path);
	up.topology = protocols_first_topology(load_when_listed(source, args->node), source.path,
					       args->node);
	up.node = up.topology ? source_node(up.topology, args->node, "--node") : NONE;
	failed = up.node == NONE || prepare(&up) || start_agent(&up);
	topology_free(up.topology);
	arena_free(&up.arena);
	return failed ? EXIT_FAILED : EXIT_DONE;
}
