#include "doctor/twins.h"

#include <stdlib.h>
#include <string.h>

#include "dataplane/flows.h"
#include "dataplane/notes.h"
#include "netlink/peers.h"
#include "router/flow_counts.h"

struct arrivals {
	struct flow_count *at;
	size_t count;
};

static bool has_joined(const struct dataplane *dp, const struct edge *edge,
		       const struct flow_count *flow)
{
	struct join any = { .kind = JOIN_LOCAL, .who = edge->ifindex, .network = edge->network },
		    one;

	memcpy(any.group, &flow->group, sizeof(any.group));
	one = any;
	memcpy(one.source, &flow->source, sizeof(one.source));
	return join_is_held(dp, &any) || join_is_held(dp, &one);
}

static void tell(const struct router *router, const struct interface *veth,
		 const struct flow_count *flow, enum gravity gravity, struct problems *problems)
{
	const char *host = "another host";
	struct notes notes;
	struct bfer bfer;

	if (!notes_read(router->live, &notes))
		for (size_t cursor = 0; notes_next_bfer(&notes, &cursor, &bfer);)
			host = bfer.bfr_id == flow->sender ? bfer.id : host;
	problem_add(problems, gravity, veth->name,
		    "give each host's containers a range of their own, as with Docker's --bip, or "
		    "set net.ipv4.conf.eth0.accept_local=1 in the container",
		    "the container on %s has the address %s, and so has a sender on %s, so the two "
		    "cannot hear each other",
		    veth->name, ip_text(&flow->source).s, host);
	notes_free(&notes);
}

static void examine_container(const struct router *router, const struct interface *veth,
			      const struct edge *edge, struct arrivals flows,
			      struct problems *problems)
{
	const struct flow_count *clash = NULL;
	struct addresses addresses = { 0 };
	bool joined = false;

	if (peer_addresses_get(router->nl, veth, &addresses))
		addresses.count = 0;
	EACH(address, addresses) {
		EACH(flow, flows) {
			if (joined || flow->network != edge->network ||
			    !ip_equal(&flow->source, &address->prefix.ip))
				continue;
			clash = flow;
			joined = has_joined(router->live, edge, flow);
		}
	}
	if (clash && !peer_accepts_local(router->nl, veth))
		tell(router, veth, clash, joined ? LOSS : RISK, problems);
	free(addresses.at);
}

/* Only IPv4 drops what comes from an address of its own. */
void examine_twins(const struct router *router, struct problems *problems)
{
	struct arrivals all, flows;

	if (router->live->edges.count < 2 || flow_counts_read(router->live, &all.at, &all.count))
		return;
	flows = (struct arrivals){ xcalloc(all.count, sizeof(*all.at)), 0 };
	EACH(flow, all)
		if (!flow->sent_here && flow->packets && ip_is_v4(&flow->source))
			flows.at[flows.count++] = *flow;
	EACH(veth, router->machine.interfaces) {
		const struct edge *edge = edge_on(&router->live->edges, veth->master) ?:
						  edge_on(&router->live->edges, veth->index);

		if (flows.count && edge && interface_is(veth, "veth") && veth->lower_namespace >= 0)
			examine_container(router, veth, edge, flows, problems);
	}
	free(flows.at);
	flow_counts_free(all.at, all.count);
}
