/* Follows links, addresses, routes and neighbours, and says when the tables are stale. */
#include <stdlib.h>
#include <string.h>

#include "agent/state.h"
#include "netlink/ethtool.h"
#include "util/log.h"

#define HOLD_DOWN (500 * MILLISECOND)
#define CARRIER_POLL (10 * MILLISECOND)
#define XDP_POLL (100 * MILLISECOND)
#define ROUTE_PAUSE (20 * MILLISECOND)
#define NEIGHBOR_POLL SECOND

/* All that the tables depend on, of an interface that the file names. */
struct look {
	unsigned int index, mtu, xdp_program;
	struct mac mac;
	bool running, takes_xdp;
};

struct watched {
	struct look look;
	bool core, present, polled, no_carrier;
	uint64_t usable_at; /* after it has come back */
};

struct watch {
	struct netlink *nl;
	int fd;
	struct map interfaces; /* name to struct watched */
	uint64_t others;       /* a digest of the remaining interfaces, where those matter */
	uint64_t next_carrier, next_xdp, next_neighbors, routes_due, last_routes;
};

int watch_start(struct agent *agent)
{
	struct watch *watch = agent->watch = xcalloc(1, sizeof(*watch));

	watch->next_xdp = watch->next_neighbors = 1;
	watch->nl = netlink_open();
	if (!watch->nl)
		return -1;
	watch->fd = netlink_watch(watch->nl);
	return watch->fd < 0 ? fail_errno(watch->fd, "cannot follow the interfaces") : 0;
}

void watch_stop(struct agent *agent)
{
	if (!agent->watch)
		return;
	netlink_close(agent->watch->nl);
	map_free(&agent->watch->interfaces);
	free(agent->watch);
}

static struct look look_at(struct agent *agent, const char *name, bool core)
{
	const struct interface *interface = interface_named(&agent->router->interfaces, name);

	if (!interface)
		return (struct look){ 0 };
	return (struct look){ interface->index,
			      interface->mtu,
			      interface->xdp_program,
			      interface->mac,
			      interface_running(interface),
			      core && interface->xdp_program &&
				      can_send_xdp(agent->router->nl, interface) };
}

static uint64_t digest_others(const struct agent *agent)
{
	const struct dataplane *live = agent->router->live;
	uint64_t digest = 0;

	if (!agent->router->uses_routes && !(live && (live->shape.features & FEATURE_BI6)))
		return 0;
	EACH(interface, agent->router->interfaces)
		digest += mix32(mix32(interface->index * 2 + interface_running(interface)) +
				interface->mtu + get32(interface->mac.byte + 2));
	return digest;
}

static void note_change(struct agent *agent, struct watched *watched, bool was_up, bool up)
{
	if (watched->core && was_up && !up)
		log_warning("%s is down", (const char *)map_key(watched));
	if (watched->core && !was_up && up) {
		log_info("%s is up", (const char *)map_key(watched));
		/* The far end needs a moment to take packets; the repair carries them meanwhile. */
		watched->usable_at = agent->now + HOLD_DOWN;
	}
}

static void compare(struct agent *agent)
{
	EACH_VALUE(struct watched, watched, &agent->watch->interfaces) {
		struct look look = look_at(agent, map_key(watched), watched->core);

		if (!memcmp(&look, &watched->look, sizeof(look)))
			continue;
		note_change(agent, watched, watched->look.running, look.running);
		watched->look = look;
		agent->stale = true;
	}
	agent->stale |= digest_others(agent) != agent->watch->others;
}

static void watch_interface(struct agent *agent, const char *name, bool core)
{
	const struct interface *interface = interface_named(&agent->router->interfaces, name);
	struct watched *watched;
	bool added;

	watched = map_put(&agent->watch->interfaces, name, strlen(name), sizeof(*watched), &added);
	watched->core = core;
	watched->present = true;
	if (added)
		watched->look = look_at(agent, name, core);
	/*
	 * The kernel may sit on a loss of carrier for a second, unless the device has a
	 * lower one.
	 */
	watched->polled = core && interface && interface->lower == interface->index;
	if (watched->polled && !agent->watch->next_carrier)
		agent->watch->next_carrier = agent->now;
}

/* The interfaces are as the update saw them; what changed since shows up as an event. */
void watch_updated(struct agent *agent)
{
	const struct node *self = &agent->topology->nodes.at[agent->node];
	const char *devices[] = { LOCAL_DEVICE, LOCAL_PEER, PIPE_A, PIPE_B, RELAY_IN, RELAY_OUT };
	struct watch *watch = agent->watch;

	EACH_VALUE(struct watched, watched, &watch->interfaces)
		watched->present = false;
	EACH(arc, self->arcs)
		watch_interface(
			agent,
			near_end(&agent->topology->links.at[arc->link], agent->node)->interface,
			true);
	EACH(name, self->access)
		watch_interface(agent, *name, false);
	for (size_t i = 0; i < ARRAY_SIZE(devices); i++)
		watch_interface(agent, device_name(devices[i], agent->router->domain).s, false);
	EACH_VALUE(struct watched, watched, &watch->interfaces)
		if (!watched->present)
			map_remove(&watch->interfaces, watched);
	watch->others = digest_others(agent);
}

bool *watch_held_down(const struct agent *agent, const struct topology *topology, uint32_t node)
{
	bool *held = xcalloc(topology->links.count, sizeof(*held));

	EACH(arc, topology->nodes.at[node].arcs) {
		const char *name = near_end(&topology->links.at[arc->link], node)->interface;
		const struct watched *watched =
			name ? map_get(&agent->watch->interfaces, name, strlen(name)) : NULL;

		held[arc->link] = watched && (watched->usable_at || watched->no_carrier ||
					      !watched->look.running);
	}
	return held;
}

static void check_neighbors(struct agent *agent, bool probe)
{
	struct router *router = agent->router;

	EACH_VALUE(struct resolution, known, &router->neighbors) {
		const struct resolved *key = map_key(known);
		struct mac mac = known->mac;
		bool confirmed;

		neighbor_get(router->nl, key->ifindex, &key->ip, &mac, &confirmed);
		agent->stale |= memcmp(&mac, &known->mac, sizeof(mac)) != 0;
		/* Our packets bypass the kernel's table, so nothing else would keep it fresh. */
		if (probe && !confirmed)
			neighbor_probe(router->nl, key->ifindex, &key->ip);
	}
}

static bool is_next_hop(void *context, unsigned int index, const struct ip *ip)
{
	const struct agent *agent = context;

	return map_get(&agent->router->neighbors, &(struct resolved){ index, *ip },
		       sizeof(struct resolved));
}

static void on_changes(struct agent *agent, int fd, void *context)
{
	struct watch *watch = context;
	unsigned int changes = netlink_changes(watch->nl, is_next_hop, agent);

	(void)fd;
	if (changes & CHANGES_LOST)
		log_debug("missed some netlink events; reading everything again");
	if ((changes & (CHANGED_LINK | CHANGES_LOST)) &&
	    !interfaces_get(agent->router->nl, &agent->router->interfaces))
		compare(agent);
	if (changes & CHANGED_NEIGHBOR)
		check_neighbors(agent, false);
	/*
	 * An IGP changes many routes at once:
	 * act on the first at once, and on the rest together.
	 */
	if (!watch->routes_due && ((changes & (CHANGED_ADDRESS | CHANGES_LOST)) ||
				   ((changes & CHANGED_ROUTE) && agent->router->uses_routes)))
		watch->routes_due = MAX(agent->now, watch->last_routes + ROUTE_PAUSE);
}

void watch_waits(struct agent *agent, struct waits *waits)
{
	wait_on(waits, agent->watch->fd, POLLIN, on_changes, agent->watch);
}

static void poll_carriers(struct agent *agent)
{
	agent->watch->next_carrier = 0;
	EACH_VALUE(struct watched, watched, &agent->watch->interfaces) {
		bool no_carrier = watched->polled && !carrier_get(map_key(watched));

		if (watched->polled)
			agent->watch->next_carrier = agent->now + CARRIER_POLL;
		if (no_carrier != watched->no_carrier)
			agent->stale = true;
		if (watched->no_carrier && !no_carrier)
			watched->usable_at = agent->now + HOLD_DOWN;
		watched->no_carrier = no_carrier;
	}
}

void watch_clock(struct agent *agent)
{
	struct watch *watch = agent->watch;

	if (due(agent, watch->next_carrier))
		poll_carriers(agent);
	/* No event tells of a veth peer that stops taking XDP frames. */
	if (due(agent, watch->next_xdp)) {
		watch->next_xdp = agent->now + XDP_POLL;
		compare(agent);
	}
	if (due(agent, watch->next_neighbors)) {
		watch->next_neighbors = agent->now + NEIGHBOR_POLL;
		check_neighbors(agent, true);
	}
	if (due(agent, watch->routes_due)) {
		watch->routes_due = 0;
		watch->last_routes = agent->now;
		agent->stale = true;
	}
	EACH_VALUE(struct watched, watched, &watch->interfaces) {
		if (due(agent, watched->usable_at)) {
			watched->usable_at = 0;
			agent->stale = true;
		}
	}
	due(agent, watch->next_carrier);
}
