#include "router/stats.h"

#include <string.h>

#include "dataplane/counters.h"
#include "router/hooks.h"

#define DROP_NAME(id, name, help) { DROP_##id, name, help },
#define EVENT_NAME(id, name, help) { COUNT_##id, name, help },
const struct counter_name drop_names[] = { DROP_REASONS(DROP_NAME){ 0 } };
const struct counter_name event_names[] = { EVENT_COUNTERS(EVENT_NAME){ 0 } };

static void put_count(json_t *object, const char *key, uint64_t count)
{
	json_object_set_new(object, key, json_integer((json_int_t)count));
}

/* Lists the slots of groups, or else those of neighbours, and adds them up. */
static json_t *traffic_json(const struct dataplane *dp, const struct notes *notes, bool groups,
			    struct traffic *total)
{
	json_t *list = json_array(), *owner;
	size_t slot;

	*total = (struct traffic){ 0 };
	json_array_foreach(notes_traffic(notes), slot, owner) {
		struct traffic traffic;
		json_t *entry;

		if (slot == LOCAL_TRAFFIC || groups == counts_copies(owner) ||
		    traffic_read(dp, slot, &traffic))
			continue;
		total->xdp_packets += traffic.xdp_packets;
		total->tc_packets += traffic.tc_packets;
		entry = slot_owner(owner, &traffic);
		if (!entry)
			continue;
		put_count(entry, "packets", traffic.xdp_packets + traffic.tc_packets);
		put_count(entry, "xdp_packets", traffic.xdp_packets);
		put_count(entry, "tc_packets", traffic.tc_packets);
		put_count(entry, "bytes", traffic.bytes);
		json_array_append_new(list, entry);
	}
	return list;
}

static void add_traffic(json_t *stats, const struct dataplane *dp, const struct notes *notes)
{
	json_t *counters = json_object_get(stats, "counters");
	struct traffic received, sent;

	json_object_set_new(stats, "groups", traffic_json(dp, notes, true, &received));
	json_object_set_new(stats, "neighbors", traffic_json(dp, notes, false, &sent));
	put_count(counters, "received", received.xdp_packets + received.tc_packets);
	put_count(counters, "received_xdp", received.xdp_packets);
	put_count(counters, "received_tc", received.tc_packets);
	put_count(counters, "sent", sent.xdp_packets + sent.tc_packets);
	put_count(counters, "sent_xdp", sent.xdp_packets);
	put_count(counters, "sent_tc", sent.tc_packets);
}

/* What a driver drops after the programs have let go, only the interface counts. */
static uint64_t transmit_drops(const struct router *router)
{
	uint64_t drops = 0;

	EACH(hook, router->hooks)
		if (hook->domain == router->domain)
			drops += hook_drops(router, hook);
	return drops;
}

int router_drops(const struct router *router, const struct notes *notes,
		 const struct counter *counters, struct loss out[MAX_DROP_REASONS])
{
	const struct dataplane *dp = router->live;
	struct loss copies = { 0 };

	for (uint32_t id = 0; id < MAX_DROP_REASONS; id++)
		out[id].least = out[id].most = counters[id].packets;
	if (dp && (spread_lost(dp, counters, &out[DROP_CPU_QUEUE_FULL]) ||
		   copies_lost(dp, notes, &copies)))
		return -1;
	out[DROP_COPY_FAILED].least += copies.least;
	out[DROP_COPY_FAILED].most += copies.most;
	out[DROP_TX_DROPPED].least = out[DROP_TX_DROPPED].most = transmit_drops(router);
	return 0;
}

/* Only where a packet starts and ends is it known whose it is. */
static void add_owners(json_t *stats, const struct counter *counters)
{
	uint64_t all = counters[COUNT_IMPOSED].packets,
		 own = counters[COUNT_REPORTS_IMPOSED].packets +
		       counters[COUNT_OAM_IMPOSED].packets;
	json_t *users = json_object(), *ours = json_object();

	put_count(users, "imposed", all - MIN(own, all));
	put_count(users, "delivered", counters[COUNT_DELIVERED].packets);
	put_count(ours, "imposed", own);
	put_count(ours, "received", counters[COUNT_REPORTS].packets + counters[COUNT_OAM].packets);
	put_count(ours, "probes", counters[COUNT_PROBES].packets);
	json_object_set_new(stats, "users", users);
	json_object_set_new(stats, "own", ours);
}

json_t *router_stats(struct router *router)
{
	struct counter counters[MAX_COUNTERS] = { 0 };
	struct loss drops[MAX_DROP_REASONS];
	struct dataplane *dp = router->live;
	struct notes notes = { 0 };
	json_t *stats = NULL;

	if ((!dp || (!notes_read(dp, &notes) && !counters_read(dp, counters))) &&
	    !router_drops(router, &notes, counters, drops)) {
		stats = json_pack("{sb sO? si s{} s{}}", "applied", dp != NULL, "node",
				  json_object_get(notes.json, "node"), "generation",
				  dp ? dp->config.generation : 0, "counters", "drops");
		add_traffic(stats, dp, &notes);
		add_owners(stats, counters);
		for (const struct counter_name *event = event_names; event->name; event++)
			put_count(json_object_get(stats, "counters"), event->name,
				  counters[event->id].packets);
		for (const struct counter_name *drop = drop_names; drop->name; drop++)
			put_count(json_object_get(stats, "drops"), drop->name,
				  drops[drop->id].least);
	}
	notes_free(&notes);
	return stats;
}
