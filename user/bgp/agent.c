#include "bgp/agent.h"

#include <stdlib.h>
#include <string.h>

#include "bgp/doctor.h"
#include "bgp/peers.h"
#include "bgp/prober.h"
#include "bgp/self.h"
#include "bgp/settings.h"
#include "bgp/show.h"
#include "bgp/state.h"
#include "protocols/store.h"
#include "topology/advertise.h"
#include "topology/host_ids.h"
#include "util/log.h"

/* A burst of updates is one change of the tables: it ends with a pause, or is cut at the limit. */
#define BURST_PAUSE (50 * MILLISECOND)
#define LOADING_PAUSE (500 * MILLISECOND)
#define LONGEST_BURST (2 * SECOND)
#define RETRY_DELAY (5 * SECOND)
#define FRESH_CLAIM (3 * SECOND)
#define CLAIM_PATIENCE (5 * SECOND)

/* All that a topology is made from, besides the file, as bytes. */
struct fingerprint {
	char *at;
	size_t size;
};

/* What goes with one topology. */
struct version {
	struct ip self;
	struct fingerprint input;
	json_t *faults; /* as keys */
};

struct bgp_agent {
	const struct context *context;
	struct protocol_owner owner;
	struct bgp_state state;
	struct bgp_peers *peers;
	struct bgp_probes *probes;
	struct version live, proposed;
	struct timer settle;
	uint64_t burst_ends;
	uint64_t fresh_until; /* our BFR-id has only just been advertised */
	uint64_t yield_at;    /* if not 0, another host has it too */
	bool settling;
};

static void note_change(void *context)
{
	struct bgp_agent *bgp = context;
	uint64_t now = now_ns(),
		 pause = bgp_peers_loading(bgp->peers) ? LOADING_PAUSE : BURST_PAUSE;

	bgp->burst_ends = bgp->burst_ends ? bgp->burst_ends : now + LONGEST_BURST;
	timer_at(&bgp->settle, MIN(now + pause, bgp->burst_ends));
}

static struct fingerprint fingerprint_of(const struct learnt *learnt)
{
	struct fingerprint print = { 0 };
	FILE *out = open_memstream(&print.at, &print.size);

	if (!out)
		return print;
	EACH(route, learnt->routes) {
		fwrite(&route->prefix, sizeof(route->prefix), 1, out);
		fprintf(out, "%s%c%zu:", route->zone, 0, route->attribute.size);
		fwrite(route->attribute.at, 1, route->attribute.size, out);
	}
	EACH(adjacent, learnt->adjacent)
		fwrite(adjacent, sizeof(*adjacent), 1, out);
	fclose(out);
	return print;
}

static void version_free(struct version *version)
{
	free(version->input.at);
	json_decref(version->faults);
	*version = (struct version){ 0 };
}

/* `learnt` has its routes. The topology becomes live in updated(), if it is adopted. */
static struct topology *propose(struct bgp_agent *bgp, const struct topology *file,
				const struct learnt *learnt)
{
	struct findings findings = { 0 };
	struct topology *topology = topology_with(file, bgp->owner.path, learnt, &findings);

	version_free(&bgp->proposed);
	bgp->proposed =
		(struct version){ learnt->self, fingerprint_of(learnt), faults_of(&findings) };
	findings_free(&findings);
	return topology;
}

static void forget_claims(struct learnt *learnt)
{
	memset(learnt->claimed, 0, sizeof(learnt->claimed));
	learnt->spare_id = 0;
}

static struct topology *complete(void *part, const struct topology *file)
{
	struct bgp_agent *bgp = part;
	struct learnt learnt = bgp->state.learnt;
	struct topology *topology = NULL;

	learnt.routes = rib_best(&bgp->state.rib);
	if (file->learnt)
		learnt.self = file->nodes.at[LEARNT_SELF].prefix;
	if (file->learnt || bgp_find_self(file, bgp->owner.node, &learnt.self)) {
		if (!ip_equal(&learnt.self, &bgp->state.learnt.self))
			forget_claims(&learnt);
		topology = propose(bgp, file, &learnt);
	}
	free(learnt.routes.at);
	return topology;
}

static void save(struct bgp_agent *bgp)
{
	json_decref(bgp->state.report);
	bgp->state.report = json_pack("{so so}", "sessions", bgp_peers_json(bgp->peers), "faults",
				      faults_list(bgp->live.faults));
	bgp_state_save(bgp->context->router, &bgp->state, bgp->context->topology);
}

static void announce(struct bgp_agent *bgp)
{
	const struct topology *topology = bgp->context->topology;
	const struct node *self = &topology->nodes.at[LEARNT_SELF];
	struct learnt *learnt = &bgp->state.learnt;
	unsigned int id = self->everywhere.bfr_id;
	struct bgp_writer update;

	if (!bgp->state.announced || !own_update_write(&update, topology, self))
		return;
	if (learnt->claimed[topology->subdomains.at->id] != id)
		bgp->fresh_until = now_ns() + FRESH_CLAIM;
	forget_claims(learnt);
	EACH(membership, self->subdomains)
		learnt->claimed[membership->subdomain] = membership->bfr_id;
	if (!self->has_given_id && id != default_bfr_id(&self->prefix))
		learnt->spare_id = id;
	bgp_peers_announce(bgp->peers, &update);
}

/*
 * Hosts that have not heard of each other can advertise the same BFR-id. One that has only just
 * done so moves to another at once, and one that has had it for longer waits for that.
 */
static void watch_own_id(struct bgp_agent *bgp)
{
	const struct topology *topology = bgp->context->topology;
	const struct node *self = &topology->nodes.at[LEARNT_SELF];
	uint64_t now = now_ns();
	bool contested = false;

	EACH(sd, topology->subdomains)
		contested |= !self->has_given_id && node_membership(self, sd)->bfr_id &&
			     !node_bfr_id(topology, LEARNT_SELF, sd);
	if (!contested) {
		bgp->yield_at = 0;
		return;
	}
	if (!bgp->yield_at)
		bgp->yield_at = now < bgp->fresh_until ? now : now + CLAIM_PATIENCE;
	timer_by(&bgp->settle, bgp->yield_at);
}

static void settle(void *context)
{
	struct bgp_agent *bgp = context;
	struct learnt learnt = bgp->state.learnt;
	struct fingerprint now;
	bool current;

	bgp->burst_ends = 0;
	if (!bgp->context->topology->bgp)
		return;
	learnt.routes = rib_best(&bgp->state.rib);
	now = fingerprint_of(&learnt);
	current = now.at && bgp->live.input.at && now.size == bgp->live.input.size &&
		  !memcmp(now.at, bgp->live.input.at, now.size);
	if (bgp->yield_at && now_ns() >= bgp->yield_at) {
		memset(learnt.claimed, 0, sizeof(learnt.claimed));
		current = false;
	}
	bgp->settling = true;
	if (!current &&
	    !bgp->owner.adopt(bgp->owner.context, propose(bgp, bgp->context->topology, &learnt))) {
		log_error(
			"what BGP has told is not in the tables yet; the old ones keep forwarding");
		timer_in(&bgp->settle, RETRY_DELAY);
	} else {
		/* RFC 8279 section 5: only the whole table tells whether our BFR-id is free. */
		bgp->state.announced |= bgp_peers_heard(bgp->peers);
		announce(bgp);
		watch_own_id(bgp);
	}
	bgp->settling = false;
	save(bgp);
	free(learnt.routes.at);
	free(now.at);
}

static void make_live(struct bgp_agent *bgp)
{
	faults_log(bgp->proposed.faults, bgp->live.faults);
	version_free(&bgp->live);
	bgp->live = bgp->proposed;
	bgp->proposed = (struct version){ 0 };
	if (!ip_equal(&bgp->live.self, &bgp->state.learnt.self)) {
		bgp->state.announced = false;
		forget_claims(&bgp->state.learnt);
		bgp_peers_announce(bgp->peers, &(struct bgp_writer){ 0 });
	}
	bgp->state.learnt.self = bgp->live.self;
}

static void updated(void *part, bool new_file)
{
	struct bgp_agent *bgp = part;

	if (new_file && bgp->context->topology->bgp)
		make_live(bgp);
	bgp_probes_updated(bgp->probes);
	if (!new_file)
		return;
	bgp_peers_configure(bgp->peers);
	if (!bgp->context->topology->bgp) {
		rib_clear(&bgp->state.rib, STALE);
		bgp->state.learnt.self = (struct ip){ 0 };
		if (bgp->state.report)
			store_forget(bgp->context->router, "bgp");
		json_decref(bgp->state.report);
		bgp->state.report = NULL;
		return;
	}
	announce(bgp);
	if (!bgp->settling) /* which saves at its end */
		save(bgp);
}

static void *start(const struct context *context, struct protocol_owner owner)
{
	struct bgp_agent *bgp = xcalloc(1, sizeof(*bgp));
	struct callback changed = { note_change, bgp };

	bgp->context = context;
	bgp->owner = owner;
	bgp_state_load(context->router, true, &bgp->state, NULL);
	bgp->peers = bgp_peers_new(context, &bgp->state.rib, bgp->state.announced, changed);
	bgp->probes = bgp_probes_new(context, &bgp->state.learnt, changed);
	timer_init(&bgp->settle, context->events, settle, bgp);
	return bgp;
}

static void stop(void *part)
{
	struct bgp_agent *bgp = part;

	bgp_probes_free(bgp->probes);
	bgp_peers_free(bgp->peers);
	timer_free(&bgp->settle);
	version_free(&bgp->live);
	version_free(&bgp->proposed);
	bgp_state_free(&bgp->state);
	free(bgp);
}

static const char *summary(const struct topology *file, struct arena *arena)
{
	return arena_printf(arena, "%zu BGP peer%s in AS %u", file->bgp->peers.count,
			    file->bgp->peers.count == 1 ? "" : "s", file->bgp->asn);
}

const struct protocol bgp_protocol = {
	.key = "bgp",
	.name = "BGP",
	.first_topology = bgp_first_topology,
	.summary = summary,
	.start = start,
	.complete = complete,
	.updated = updated,
	.stop = stop,
	.report = bgp_report,
	.export = bgp_export,
	.print = bgp_print,
	.examine = examine_bgp,
};
