#include "isis/agent.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "isis/doctor.h"
#include "isis/ports.h"
#include "isis/show.h"
#include "isis/state.h"
#include "protocols/store.h"
#include "router/health.h"
#include "router/source.h"
#include "util/log.h"

/* A burst of changes is one change of the tables: it ends with a pause, or is cut at the limit. */
#define BURST_PAUSE (30 * MILLISECOND)
#define LOADING_PAUSE (300 * MILLISECOND)
#define LONGEST_BURST (2 * SECOND)
#define LONGEST_LOADING 5 /* bursts */
#define RETRY_DELAY (5 * SECOND)
#define TICK SECOND
#define ROUTE_TICKS 10 /* between looks for routes that the kernel or a person has removed */
#define SAVE_TICKS 60  /* between saves for the lifetimes' sake */
#define MAX_KEY_FILE 4096

struct isis_agent {
	const struct context *context;
	struct protocol_owner owner;
	struct isis_state state;
	struct isis_ports ports;
	struct timer run, settle, tick;
	uint64_t changes; /* that `settle` has been told of */
	uint64_t burst_ends;
	unsigned int cut_bursts, ticks;
	bool settling;
	json_t *faults, *proposed_faults; /* as keys */
	struct agent_troubles troubles;
};

/* Leaves `out` alone after an error, and then says why in `why`. */
static bool read_keys(const char *path, struct keys *out, char why[REASON_SIZE])
{
	int fd = path ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
	uint8_t text[MAX_KEY_FILE + 1];
	ssize_t size = fd < 0 ? -1 : read(fd, text, sizeof(text));
	struct keys keys = { 0 };
	const char *fault;
	unsigned int line;

	*why = 0;
	if (path && (size < 0 || size > MAX_KEY_FILE))
		snprintf(why, REASON_SIZE, "%s", strerror(size < 0 ? errno : EFBIG));
	else if (path && (fault = keys_parse((struct bytes){ text, size }, &keys, &line)))
		snprintf(why, REASON_SIZE, "line %u: %s", line, fault);
	if (fd >= 0)
		close(fd);
	if (!*why)
		*out = keys;
	explicit_bzero(text, sizeof(text));
	explicit_bzero(&keys, sizeof(keys));
	return !*why;
}

/* False after an error. */
static bool find_self(const struct topology *file, const char *name, struct ip *out)
{
	uint32_t node = name || file->nodes.count > 1 ? source_node(file, name, "--node") : 0;
	char why[REASON_SIZE];

	if (!read_keys(file->isis->key_file, &(struct keys){ 0 }, why))
		return !fail("isis.key_file: cannot use %s: %s; put the keys there, or remove "
			     "\"key_file\"",
			     file->isis->key_file, why);
	if (node != NONE)
		*out = file->nodes.at[node].prefix;
	return node != NONE;
}

static struct topology *first_topology(const struct topology *file, const char *path,
				       const char *node)
{
	struct findings findings = { 0 };
	struct isis_learnt learnt = { 0 };
	struct topology *topology = find_self(file, node, &learnt.self) ?
					    topology_with(file, path, &learnt, &findings) :
					    NULL;

	findings_free(&findings);
	return topology;
}

/* Its faults become the live ones in updated(), if it is adopted. */
static struct topology *propose(struct isis_agent *agent, const struct topology *file,
				const struct isis_learnt *learnt)
{
	struct findings findings = { 0 };
	struct topology *topology = topology_with(file, agent->owner.path, learnt, &findings);

	json_decref(agent->proposed_faults);
	agent->proposed_faults = faults_of(&findings);
	findings_free(&findings);
	return topology;
}

static struct topology *complete(void *part, const struct topology *file)
{
	struct isis_agent *agent = part;
	struct isis_learnt learnt = agent->state.learnt;
	struct topology *topology;

	if (!find_self(file, agent->owner.node, &learnt.self))
		return NULL;
	if (!ip_equal(&learnt.self, &agent->state.learnt.self))
		memset(learnt.claimed, 0, sizeof(learnt.claimed));
	topology = propose(agent, file, &learnt);
	for (size_t i = 0; topology && i < topology->isis->circuits.count; i++) {
		const struct circuit_settings *circuit = &topology->isis->circuits.at[i];

		if (circuit->passive || !other_daemon_on(&agent->ports, circuit->name))
			continue;
		log_error("cannot use %s, as " OTHER_DAEMON
			  "; stop that, or take the interface from one of the two",
			  circuit->name);
		topology_free(topology);
		return NULL;
	}
	return topology;
}

static void save(struct isis_agent *agent, bool always)
{
	struct isis_state *state = &agent->state;
	const struct topology *topology = agent->context->topology;
	json_t *report;

	state->isis.now = now_ns();
	report = isis_describe(&state->isis, topology, &agent->troubles);
	json_object_set_new(report, "faults", faults_list(agent->faults));
	always |= !json_equal(report, state->report);
	json_decref(state->report);
	state->report = report;
	if (always)
		isis_state_save(agent->context->router, state, topology);
}

static void note_changes(struct isis_agent *agent)
{
	uint64_t now = now_ns();

	agent->changes = agent->state.isis.changes;
	agent->burst_ends = agent->burst_ends ?: now + LONGEST_BURST;
	timer_at(&agent->settle, MIN(now + (agent->state.announced ? BURST_PAUSE : LOADING_PAUSE),
				     agent->burst_ends));
}

static void run_soon(void *agent)
{
	timer_by(&((struct isis_agent *)agent)->run, now_ns());
}

static void run(void *context)
{
	struct isis_agent *agent = context;
	struct isis *isis = &agent->state.isis;

	isis_ports_drain(&agent->ports);
	isis->now = now_ns();
	timer_at(&agent->run, isis_run(isis));
	if (agent->changes != isis->changes)
		note_changes(agent);
}

/* RFC 8279 section 5: the BFR-ids are left out until the database has shown them to be free. */
static void describe_self(struct isis_agent *agent)
{
	const struct topology *topology = agent->context->topology;
	const struct node *self = &topology->nodes.at[LEARNT_SELF];
	struct bier_info info = bier_info_of(topology, self);
	struct isis_state *state = &agent->state;
	struct pdu_writer writer;

	memset(state->learnt.claimed, 0, sizeof(state->learnt.claimed));
	EACH(tlv, info.tlvs)
		state->learnt.claimed[tlv->subdomain] = tlv->bfr_id =
			state->announced ? tlv->bfr_id : 0;
	bier_sub_tlvs_write(&writer, &info, topology->isis->options.ubier_type);
	bier_info_free(&info);
	state->isis.sub_tlvs_size = writer.size;
	memcpy(state->isis.sub_tlvs, writer.at, writer.size);
	snprintf(state->isis.hostname, sizeof(state->isis.hostname), "%s", self->id);
	state->isis.prefix = self->prefix;
	state->isis.must_originate = true;
	run_soon(agent);
}

static void install_routes(struct isis_agent *agent, const struct topology *topology)
{
	const struct router *router = agent->context->router;
	char *trouble = agent->troubles.routes;
	bool known = *trouble;

	if (!routes_set(router->nl, router->domain, &topology->isis->routes, trouble, REASON_SIZE))
		*trouble = 0;
	else if (!known)
		log_warning("cannot set the route to %s", trouble);
}

/* The routes come first, as the tunnels follow them. */
static void settle(void *context)
{
	struct isis_agent *agent = context;
	struct topology *topology = propose(agent, agent->context->topology, &agent->state.learnt);
	bool adopted, loading = !agent->state.announced && agent->burst_ends &&
				now_ns() >= agent->burst_ends &&
				++agent->cut_bursts < LONGEST_LOADING;

	agent->burst_ends = 0;
	if (topology)
		install_routes(agent, topology);
	agent->settling = true;
	adopted = agent->owner.adopt(agent->owner.context, topology);
	agent->settling = false;
	if (!adopted) {
		log_error("what IS-IS has told is not in the tables yet; the old ones keep "
			  "forwarding");
		timer_by(&agent->settle, now_ns() + RETRY_DELAY);
	} else if (loading) {
		note_changes(agent);
	} else if (agent->context->topology->nodes.count > 2) { /* this router and NO_BIER */
		agent->state.announced = true;
		describe_self(agent);
	}
	save(agent, true);
}

/*
 * One that was silent already when its adjacency came up keeps it, and the tables avoid it until it
 * answers. Otherwise hellos and probes would undo each other for ever.
 */
static void drop_the_silent(struct isis_agent *agent)
{
	struct isis *isis = &agent->state.isis;

	EACH_VALUE(struct circuit, circuit, &isis->circuits) {
		for (size_t i = circuit->adjacencies.count; i--;) {
			struct adjacency *adjacency = &circuit->adjacencies.at[i];
			const char *name = system_name(agent->context->topology, adjacency->system);
			const struct peer *peer = name ? health_find(agent->context->router, name,
								     circuit->settings.name) :
							 NULL;

			if (peer && peer_state(peer) != PEER_DOWN)
				adjacency->trusted = true;
			else if (peer && adjacency->trusted && adjacency->state == ADJACENCY_UP)
				adjacency_drop(isis, circuit, adjacency,
					       "it has stopped answering probes");
		}
	}
}

static void follow_machine(struct isis_agent *agent)
{
	struct isis *isis = &agent->state.isis;
	struct isis_key signing = isis->keys.at[0];

	isis->now = now_ns();
	read_keys(agent->context->topology->isis->key_file, &isis->keys, agent->troubles.keys);
	isis->must_originate |=
		signing.algorithm != isis->keys.at->algorithm || signing.id != isis->keys.at->id ||
		memcmp(signing.secret, isis->keys.at->secret, sizeof(signing.secret)) != 0;
	isis_ports_follow(&agent->ports);
	drop_the_silent(agent);
	run_soon(agent);
}

/* No event tells of new keys, or of another daemon. */
static void tick(void *context)
{
	struct isis_agent *agent = context;

	timer_in(&agent->tick, TICK);
	follow_machine(agent);
	if (++agent->ticks % ROUTE_TICKS == 0 && !agent->settle.at)
		install_routes(agent, agent->context->topology);
	save(agent, agent->ticks % SAVE_TICKS == 0);
}

static void withdraw(unsigned int domain)
{
	struct netlink *nl = netlink_open();
	char why[REASON_SIZE];

	if (nl && routes_set(nl, domain, &(struct unicast_routes){ 0 }, why, sizeof(why)))
		log_warning("cannot remove the route to %s", why);
	netlink_close(nl);
}

static void fall_idle(struct isis_agent *agent)
{
	timer_at(&agent->run, 0);
	timer_at(&agent->settle, 0);
	timer_at(&agent->tick, 0);
	isis_ports_close(&agent->ports);
	isis_state_clear(&agent->state);
	store_forget(agent->context->router, "isis");
	withdraw(agent->context->router->domain);
}

static void make_live(struct isis_agent *agent)
{
	const struct topology *topology = agent->context->topology;
	struct isis_state *state = &agent->state;

	faults_log(agent->proposed_faults, agent->faults);
	json_decref(agent->faults);
	agent->faults = json_incref(agent->proposed_faults);
	if (!ip_equal(&state->learnt.self, &topology->nodes.at[LEARNT_SELF].prefix))
		state->announced = false;
	state->learnt.self = topology->nodes.at[LEARNT_SELF].prefix;
	state->isis.now = now_ns();
	isis_configure(&state->isis, topology->isis);
	describe_self(agent);
}

static void updated(void *part, bool new_file)
{
	struct isis_agent *agent = part;

	if (!agent->context->topology->isis) {
		if (agent->state.report)
			fall_idle(agent);
		return;
	}
	if (new_file)
		make_live(agent);
	follow_machine(agent);
	if (!new_file || agent->settling) /* which saves at its end */
		return;
	timer_by(&agent->tick, now_ns() + TICK);
	note_changes(agent);
	save(agent, true);
}

static bool send_pdu(void *agent, const struct circuit *circuit, struct bytes pdu)
{
	return isis_ports_send(&((struct isis_agent *)agent)->ports, circuit, pdu);
}

static void tell(void *agent, const char *news)
{
	(void)agent;
	log_info("IS-IS: %s", news);
}

static void *start(const struct context *context, struct protocol_owner owner)
{
	struct isis_agent *agent = xcalloc(1, sizeof(*agent));
	struct isis *isis = &agent->state.isis;

	agent->context = context;
	agent->owner = owner;
	isis_state_load(context->router, &agent->state, NULL);
	isis->send = send_pdu;
	isis->tell = tell;
	isis->context = agent;
	agent->ports = (struct isis_ports){ context, isis, .heard = { run_soon, agent } };
	timer_init(&agent->run, context->events, run, agent);
	timer_init(&agent->settle, context->events, settle, agent);
	timer_init(&agent->tick, context->events, tick, agent);
	return agent;
}

/* The neighbours are not told: the kernel goes on forwarding, and the next agent may be in time. */
static void stop(void *part)
{
	struct isis_agent *agent = part;

	if (agent->tick.at)
		save(agent, true);
	isis_ports_close(&agent->ports);
	isis_state_clear(&agent->state);
	timer_free(&agent->run);
	timer_free(&agent->settle);
	timer_free(&agent->tick);
	json_decref(agent->faults);
	json_decref(agent->proposed_faults);
	free(agent);
}

static const char *summary(const struct topology *file, struct arena *arena)
{
	return arena_printf(arena, "IS-IS at level %u", file->isis->identity.level);
}

const struct protocol isis_protocol = {
	.key = "isis",
	.name = "IS-IS",
	.first_topology = first_topology,
	.summary = summary,
	.start = start,
	.complete = complete,
	.updated = updated,
	.stop = stop,
	.report = isis_report,
	.export = isis_export,
	.adjacencies = isis_adjacencies,
	.print = isis_print,
	.examine = examine_isis,
	.withdraw = withdraw,
};
