#include "doctor/flows.h"

#include <stdlib.h>

#include "doctor/drops.h"
#include "router/flows_here.h"
#include "router/lock.h"
#include "router/processes.h"

#define LISTED 8 /* of each kind */

struct hop_loss {
	struct lossy_hop hop;
	uint64_t packets, last;
	const struct flow_count *latest; /* that lost some there */
	size_t flows;
};

static int latest_first(const void *a, const void *b)
{
	const struct hop_loss *x = a, *y = b;

	return (x->last < y->last) - (x->last > y->last);
}

static const char *remedy_for(struct flows_here *flows, const struct hop_loss *loss, bool cluster,
			      struct problems *problems)
{
	const char *from = name_of_bfer(&flows->names, loss->hop.from),
		   *to = name_of_bfer(&flows->names, loss->hop.to);

	if (!loss->hop.to)
		return "check this host's link, its queues and any limit on its rate";
	if (loss->hop.via && !loss->latest->sent_here)
		return REMEDY(problems, "`bier doctor` on %s tells on which side of the relay",
			      from);
	if (!cluster)
		return REMEDY(problems,
			      "run `bier doctor` on each router that `bier trace %s` lists on %s, "
			      "and check the links between them",
			      to, from);
	return REMEDY(problems,
		      "if `bier doctor` finds no drops on %s or %s, check the network between them "
		      "for congestion, a rate limit or a small MTU",
		      from, to);
}

static void report_hop(struct flows_here *flows, const struct hop_loss *loss, bool cluster,
		       struct problems *problems)
{
	bool recent = loss->last + RECENT > now_ns();

	problem_add(problems, recent ? LOSS : ADVICE, "network",
		    remedy_for(flows, loss, cluster, problems),
		    "%llu packet%s for %s%s %s lost %s%s", (unsigned long long)loss->packets,
		    loss->packets == 1 ? "" : "s", flow_group_text(flows, loss->latest),
		    loss->flows > 1 ? " and other flows" : "", loss->packets == 1 ? "was" : "were",
		    lossy_hop_text(flows, loss->hop), recent ? ", some just now" : "");
}

static void examine_network(struct flows_here *flows, bool cluster, struct problems *problems)
{
	VECTOR(struct hop_loss) losses = { 0 };
	struct flow_damages damages = { 0 };
	struct map hops = { 0 };

	EACH(flow, *flows) {
		flow_damages(flows, flow, &damages);
		EACH(damage, damages) {
			struct hop_loss *loss;

			if (!damage->own)
				continue;
			loss = map_put(&hops, &damage->hop, sizeof(damage->hop), sizeof(*loss),
				       NULL);
			loss->hop = damage->hop;
			loss->packets += damage->own;
			loss->flows++;
			loss->latest = damage->loss.last >= loss->last ? flow : loss->latest;
			loss->last = MAX(loss->last, damage->loss.last);
		}
	}
	EACH_VALUE(struct hop_loss, loss, &hops)
		*PUSH(losses) = *loss;
	if (losses.count)
		qsort(losses.at, losses.count, sizeof(*losses.at), latest_first);
	for (size_t i = 0; i < MIN(losses.count, LISTED); i++)
		report_hop(flows, &losses.at[i], cluster, problems);
	if (losses.count > LISTED)
		problem_add(problems, ADVICE, "network", "`bier groups --all` lists them",
			    "packets were lost on %zu more hops", losses.count - LISTED);
	map_free(&hops);
	free(damages.at);
	free(losses.at);
}

static bool has_dropped_since(const struct udp_socket *socket, const struct endpoints *earlier)
{
	EACH(before, earlier->all)
		if (before->socket.inode == socket->inode)
			return socket->drops != before->socket.drops;
	return true;
}

/* A socket's drops have no time, so only a second look or a buffer that is still full dates them.
 */
static void examine_sockets(const struct router *router, struct flows_here *flows,
			    struct problems *problems)
{
	struct endpoints first, last = { 0 };
	struct map processes = { 0 };
	size_t listed[LOSS + 1] = { 0 };
	bool any = false;

	endpoints_read(&first, router, true);
	EACH(endpoint, first.all)
		any |= endpoint->socket.drops && endpoint_flow(endpoint, flows->at, flows->count);
	if (any) {
		sleep_ns(SECOND_LOOK);
		endpoints_read(&last, router, true);
	}
	EACH(endpoint, last.all) {
		const struct udp_socket *socket = &endpoint->socket;
		const struct flow_count *flow =
			socket->drops ? endpoint_flow(endpoint, flows->at, flows->count) : NULL;
		bool recent = flow && (socket->full || has_dropped_since(socket, &first));

		if (flow && listed[recent ? LOSS : RISK]++ < LISTED)
			problem_add(
				problems, recent ? LOSS : RISK, "socket",
				"have it read faster, or give it a larger buffer: by SO_RCVBUF and "
				"net.core.rmem_max, or by net.core.rmem_default",
				"the socket of %s for %s %s, and has dropped %u packet%s",
				endpoint_text(&problems->arena, endpoint,
					      endpoint_process(&processes, &last, endpoint)),
				flow_group_text(flows, flow),
				recent ? "overflows" : "has overflowed", socket->drops,
				socket->drops == 1 ? "" : "s");
	}
	map_free(&processes);
	endpoints_free(&first);
	endpoints_free(&last);
}

int examine_flows(const struct router *router, struct problems *problems)
{
	struct flows_here flows = { 0 };
	int lock = lock_changes(), error = lock < 0 ? -1 : flows_here_read(&flows, router->live);

	unlock_changes(lock);
	if (!error && flows.count) {
		examine_network(&flows, router->live->params.features & FEATURE_RELAYS, problems);
		examine_sockets(router, &flows, problems);
	}
	flows_here_free(&flows);
	return error;
}
