#include "agent/forwarder.h"

#include <arpa/inet.h>
#include <stdlib.h>

#include "agent/greeter.h"
#include "dataplane/io.h"

#define HEARTBEAT SECOND
#define MISSED_HEARTBEATS 3
#define RETURN_DELAY SECOND /* after a link is back, for the joins to cross it */
#define MAX_PEERS 64
#define UNHEARD UINT32_MAX /* stands for the forwarder that an earlier agent deferred to */

struct peer {
	uint64_t expires;
	unsigned int reach;
	bool says_hello;
};

struct lan {
	struct forwarder *forwarder;
	unsigned int ifindex;
	bool has_old_peer;
	struct greeter peers; /* by BFR-id */
};

struct forwarder {
	const struct context *context;
	struct join_table *table;
	struct callback changed;
	struct map lans;    /* by ifindex */
	unsigned int reach; /* as the others are told */
	struct timer heartbeat, reach_grown;
};

/* Just longer than the ingress routers keep sending to a router whose agent has died. */
static uint64_t hold_time(const struct context *context)
{
	return join_lifetime(context) + query_interval(context);
}

static bool say_hello(void *context, bool asks)
{
	struct lan *lan = context;
	const struct forwarder *forwarder = lan->forwarder;
	struct hello hello = { htons(HELLO_MAGIC),
			       !join_table_standby(forwarder->table, lan->ifindex), asks,
			       htons((hold_time(forwarder->context) + SECOND - 1) / SECOND),
			       htons(forwarder->reach) };

	send_on_link(forwarder->context, lan->ifindex, &broadcast_mac, ETHERTYPE_HELLO, &hello,
		     sizeof(hello));
	lan->peers.interval = query_interval(forwarder->context);
	return true;
}

static bool beats_us(const struct forwarder *forwarder, uint32_t id, const struct peer *peer)
{
	if (peer->says_hello && peer->reach != forwarder->reach)
		return peer->reach > forwarder->reach;
	return id == UNHEARD || id < get16(router_mac(forwarder->context).byte + 4);
}

/* The hello goes out before the tables change, so that two routers never forward at once for long.
 */
static void elect(void *context)
{
	struct lan *lan = context;
	struct forwarder *forwarder = lan->forwarder;
	bool standby = false;

	EACH_VALUE(struct peer, peer, &lan->peers.heard)
		standby |= beats_us(forwarder, *(const uint32_t *)map_key(peer), peer);
	if (!join_table_set_standby(forwarder->table, lan->ifindex, standby))
		return;
	greeter_send(&lan->peers);
	forwarder->changed.call(forwarder->changed.context);
}

static const struct greeting hellos = { MAX_PEERS, sizeof(uint32_t), sizeof(struct peer), say_hello,
					.lost = elect };

static struct peer *find_peer(const struct lan *lan, uint32_t id)
{
	return map_get(&lan->peers.heard, &id, sizeof(id));
}

static struct peer *peer_on(struct lan *lan, uint32_t id, uint64_t lifetime)
{
	const struct peer *unheard = find_peer(lan, UNHEARD);

	/* The others answer our first hello within this time. */
	if (unheard && unheard->expires > now_ns() + 3 * ANSWER_PAUSE)
		greeter_hear(&lan->peers, map_key(unheard), 3 * ANSWER_PAUSE);
	return greeter_hear(&lan->peers, &id, lifetime);
}

static struct lan *lan_on(const struct forwarder *forwarder, unsigned int ifindex)
{
	return map_get(&forwarder->lans, &ifindex, sizeof(ifindex));
}

void forwarder_hear_hello(struct forwarder *forwarder, unsigned int ifindex, unsigned int bfr_id,
			  const struct hello *hello)
{
	struct lan *lan = lan_on(forwarder, ifindex);
	struct peer *peer = lan ? peer_on(lan, bfr_id, ntohs(hello->hold) * SECOND) : NULL;

	if (!peer)
		return;
	if (hello->asks || !peer->says_hello)
		greeter_answer(&lan->peers);
	peer->reach = ntohs(hello->reach);
	peer->says_hello = true;
	elect(lan);
}

void forwarder_hear_query(struct forwarder *forwarder, unsigned int ifindex, unsigned int bfr_id)
{
	struct lan *lan = lan_on(forwarder, ifindex);
	struct peer *peer = lan ? find_peer(lan, bfr_id) : NULL;

	if (!lan || (peer && peer->says_hello) ||
	    !peer_on(lan, bfr_id, hold_time(forwarder->context)))
		return;
	lan->has_old_peer = true;
	elect(lan);
}

bool forwarder_must_query(const struct forwarder *forwarder, unsigned int ifindex)
{
	const struct lan *lan = lan_on(forwarder, ifindex);

	return lan && lan->has_old_peer;
}

/* See struct lan_state. Writing it also ends any yielding. */
static void beat(void *context)
{
	struct forwarder *forwarder = context;
	const struct dataplane *dp = forwarder->context->router->live;

	if (!map_count(&forwarder->lans))
		return;
	if (dp && dp->map[MAP_LANS] >= 0)
		array_write(dp, MAP_LANS, 0, 1,
			    &(struct lan_state){ .agent_until = now_ns() +
								MISSED_HEARTBEATS * HEARTBEAT });
	timer_in(&forwarder->heartbeat, HEARTBEAT);
}

static void tell_reach(void *context)
{
	struct forwarder *forwarder = context;

	timer_at(&forwarder->reach_grown, 0);
	forwarder->reach = forwarder->context->router->reach;
	EACH_VALUE(struct lan, lan, &forwarder->lans) {
		elect(lan);
		greeter_send(&lan->peers);
	}
}

static void add_lan(struct forwarder *forwarder, unsigned int ifindex)
{
	bool added;
	struct lan *lan =
		map_put(&forwarder->lans, &ifindex, sizeof(ifindex), sizeof(*lan), &added);

	if (!added)
		return;
	lan->forwarder = forwarder;
	lan->ifindex = ifindex;
	greeter_init(&lan->peers, forwarder->context->events, &hellos, lan,
		     query_interval(forwarder->context));
	if (join_table_standby(forwarder->table, ifindex))
		peer_on(lan, UNHEARD, hold_time(forwarder->context));
	elect(lan);
	greeter_send(&lan->peers);
}

static void remove_lan(struct forwarder *forwarder, struct lan *lan)
{
	greeter_free(&lan->peers);
	map_remove(&forwarder->lans, lan);
}

void forwarder_edge_changed(struct forwarder *forwarder, unsigned int ifindex)
{
	const struct router *router = forwarder->context->router;
	const struct interface *interface = router_interface(router, ifindex);
	struct lan *lan = lan_on(forwarder, ifindex);

	if (forwarder->context->topology->overlay.igmp && interface &&
	    interface_running(interface) && edge_on(&router->live->edges, ifindex) &&
	    ifindex != router->live->config.edge[0].ifindex) {
		add_lan(forwarder, ifindex);
		if (!forwarder->heartbeat.at)
			beat(forwarder);
	} else if (lan) {
		if (join_table_set_standby(forwarder->table, ifindex, false))
			forwarder->changed.call(forwarder->changed.context);
		remove_lan(forwarder, lan);
	}
}

void forwarder_updated(struct forwarder *forwarder)
{
	const struct router *router = forwarder->context->router;

	if (router->reach < forwarder->reach || !map_count(&forwarder->lans))
		tell_reach(forwarder);
	else if (router->reach > forwarder->reach)
		timer_by(&forwarder->reach_grown, now_ns() + RETURN_DELAY);
	EACH_VALUE(struct lan, lan, &forwarder->lans)
		forwarder_edge_changed(forwarder, lan->ifindex);
	EACH(edge, router->live->edges)
		forwarder_edge_changed(forwarder, edge->ifindex);
	beat(forwarder);
}

struct forwarder *forwarder_new(const struct context *context, struct join_table *table,
				struct callback changed)
{
	struct forwarder *forwarder = xcalloc(1, sizeof(*forwarder));

	*forwarder = (struct forwarder){ .context = context, .table = table, .changed = changed };
	timer_init(&forwarder->heartbeat, context->events, beat, forwarder);
	timer_init(&forwarder->reach_grown, context->events, tell_reach, forwarder);
	return forwarder;
}

void forwarder_free(struct forwarder *forwarder)
{
	EACH_VALUE(struct lan, lan, &forwarder->lans)
		remove_lan(forwarder, lan);
	timer_free(&forwarder->heartbeat);
	timer_free(&forwarder->reach_grown);
	free(forwarder);
}
