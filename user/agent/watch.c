#include "agent/watch.h"

#include <stdlib.h>
#include <string.h>

#include "netlink/ethtool.h"
#include "router/devices.h"
#include "router/guests.h"
#include "router/hooks.h"
#include "router/lock.h"
#include "router/neighbors.h"
#include "router/survey.h"
#include "util/log.h"

#define HOLD_DOWN (500 * MILLISECOND)
#define CARRIER_POLL (10 * MILLISECOND)
#define XDP_POLL (100 * MILLISECOND)
#define ROUTE_PAUSE (20 * MILLISECOND)
#define GUEST_PAUSE (MILLISECOND / 10) /* in which the reports of the one before are read */
#define SLOW_POLL SECOND
#define MEND_EVERY 3 /* polls: reading the sysctls is much of what an idle agent does */
#define LONGEST_TRUCE (60 * SECOND)

/* All that the tables depend on, of an interface that the file names. It is compared as bytes. */
struct look {
	unsigned int index, mtu, xdp_program, master, allmulti, alias;
	struct mac mac;
	bool running, takes_xdp;
};

struct watched {
	struct look look;
	bool core, present, polled, no_carrier;
	uint64_t usable_at; /* after it has come back */
};

struct watch {
	const struct context *context;
	struct callback stale;
	void (*edge_changed)(void *context, unsigned int ifindex, bool moved);
	struct netlink *nl;
	struct event *changes;
	struct map interfaces; /* name to struct watched */
	uint64_t others;       /* a digest of the remaining interfaces, where those matter */
	struct map guests;     /* ifindexes of those that have changed, in that order */
	unsigned int slow_polls;
	struct timer guest, carrier, xdp, slow, routes, hold_down;
	uint64_t last_routes;
	uint64_t truce, truce_until; /* with a tool that also insists on running first */
};

static void tell_stale(const struct watch *watch)
{
	watch->stale.call(watch->stale.context);
}

static struct look look_at(const struct router *router, const char *name, bool core)
{
	const struct interface *interface = interface_named(&router->machine.interfaces, name);

	if (!interface)
		return (struct look){ 0 };
	return (struct look){ interface->index,
			      interface->mtu,
			      interface->xdp_program,
			      interface->master,
			      interface->flags & IFF_ALLMULTI,
			      hash_text(0, interface->alias),
			      interface->mac,
			      interface_running(interface),
			      core && interface->xdp_program &&
				      can_send_xdp(router->nl, interface) };
}

static const struct node *own_node(const struct watch *watch)
{
	return &watch->context->topology->nodes.at[watch->context->node];
}

static uint64_t digest_others(const struct watch *watch)
{
	const struct router *router = watch->context->router;
	uint64_t digest = 0;

	if (!router->follows_all_links)
		return 0;
	EACH(interface, router->machine.interfaces)
		if (!is_guest(router, own_node(watch), interface))
			digest += mix32(
				mix32(mix32(interface->index * 2 + interface_running(interface)) +
				      interface->master) +
				(interface->flags & (IFF_UP | IFF_ALLMULTI)) +
				mix32(interface->mtu) +
				hash_text(hash_text(0, interface->name), interface->alias) +
				get32(interface->mac.byte + 2));
	return digest;
}

/* The far end needs a moment to take packets; the repair carries them meanwhile. */
static void hold_down(struct watch *watch, struct watched *watched)
{
	watched->usable_at = now_ns() + HOLD_DOWN;
	timer_by(&watch->hold_down, watched->usable_at);
}

static void end_hold_downs(void *context)
{
	struct watch *watch = context;

	EACH_VALUE(struct watched, watched, &watch->interfaces) {
		if (watched->usable_at > now_ns()) {
			timer_by(&watch->hold_down, watched->usable_at);
		} else if (watched->usable_at) {
			watched->usable_at = 0;
			tell_stale(watch);
		}
	}
}

static void compare(struct watch *watch)
{
	const struct router *router = watch->context->router;

	EACH_VALUE(struct watched, watched, &watch->interfaces) {
		struct look look = look_at(router, map_key(watched), watched->core);

		if (!memcmp(&look, &watched->look, sizeof(look)))
			continue;
		if (watched->core && !watched->look.running && look.running) {
			log_info("%s is up", (const char *)map_key(watched));
			hold_down(watch, watched);
		}
		watched->look = look;
		tell_stale(watch);
	}
	if (digest_others(watch) != watch->others)
		tell_stale(watch);
}

static void watch_interface(struct watch *watch, const char *name, bool core)
{
	const struct router *router = watch->context->router;
	const struct interface *interface = interface_named(&router->machine.interfaces, name);
	bool added;
	struct watched *watched =
		map_put(&watch->interfaces, name, strlen(name), sizeof(*watched), &added);

	watched->core = core;
	watched->present = true;
	if (added)
		watched->look = look_at(router, name, core);
	/* The kernel may sit on a loss of carrier for a second, unless the device has a lower one.
	 */
	watched->polled = core && !watch->context->topology->cluster && interface &&
			  interface->lower == interface->index;
	if (watched->polled && !watch->carrier.at)
		timer_in(&watch->carrier, 0);
	if (core && !watch->xdp.at)
		timer_in(&watch->xdp, XDP_POLL);
}

/* The interfaces are as the update saw them; what changed since shows up as an event. */
void watch_updated(struct watch *watch)
{
	const struct context *context = watch->context;
	const char *devices[] = { LOCAL_DEVICE, LOCAL_PEER, SERVICE_A,
				  SERVICE_B,	RECIRC_IN,  RECIRC_OUT };

	EACH_VALUE(struct watched, watched, &watch->interfaces)
		watched->present = false;
	EACH(port, context->router->ports)
		watch_interface(watch, port->name, port->core);
	for (size_t i = 0; i < ARRAY_SIZE(devices); i++)
		watch_interface(watch, device_name(devices[i], context->router->domain).s, false);
	EACH_VALUE(struct watched, watched, &watch->interfaces)
		if (!watched->present)
			map_remove(&watch->interfaces, watched);
	watch->others = digest_others(watch);
}

bool *watch_held_down(const struct watch *watch, const struct topology *topology, uint32_t node)
{
	bool *held = xcalloc(topology->links.count, sizeof(*held));

	EACH(arc, topology->nodes.at[node].arcs) {
		const char *name = near_end(&topology->links.at[arc->link], node)->interface;
		const struct watched *watched =
			name ? map_get(&watch->interfaces, name, strlen(name)) : NULL;

		held[arc->link] = watched && (watched->usable_at || watched->no_carrier ||
					      !watched->look.running);
	}
	return held;
}

/* NONE if it is no edge. */
static uint32_t network_of(const struct router *router, unsigned int ifindex)
{
	const struct edge *edge = router->live ? edge_on(&router->live->edges, ifindex) : NULL;

	return edge ? edge->network : NONE;
}

/* One at a time, as the kernel takes a grace period to attach a program. */
static void follow_guest(void *context)
{
	struct watch *watch = context;
	void *first = map_first(&watch->guests);
	unsigned int ifindex = *(const unsigned int *)map_key(first);
	struct router *router = watch->context->router;
	uint32_t before = network_of(router, ifindex);
	int lock = lock_changes();
	enum guest_news news =
		lock < 0 ? GUEST_NEEDS_UPDATE :
			   guest_follow(router, watch->context->topology, own_node(watch), ifindex);

	unlock_changes(lock);
	map_remove(&watch->guests, first);
	if (map_count(&watch->guests))
		timer_in(&watch->guest, GUEST_PAUSE);
	if (news == GUEST_NEEDS_UPDATE)
		tell_stale(watch);
	if (news != GUEST_AS_IT_WAS && router->live)
		watch->edge_changed(watch->stale.context, ifindex,
				    before != NONE && before != network_of(router, ifindex));
}

static void note_guest(struct watch *watch, unsigned int ifindex)
{
	map_put(&watch->guests, &ifindex, sizeof(ifindex), 0, NULL);
	timer_by(&watch->guest, now_ns());
}

static bool is_guest_or_gone(const struct watch *watch, unsigned int ifindex)
{
	const struct interface *interface = router_interface(watch->context->router, ifindex);

	return ifindex &&
	       (!interface || is_guest(watch->context->router, own_node(watch), interface));
}

static bool has_a_router(const struct topology *topology, const struct prefix *prefix)
{
	EACH(node, topology->nodes)
		if (prefix_contains(prefix, &node->prefix) || prefix_contains(prefix, &node->sid))
			return true;
	return false;
}

static void note_address(struct addresses *addresses, const struct news *news)
{
	EACH(address, *addresses) {
		if (address->index != news->index ||
		    !ip_equal(&address->prefix.ip, &news->prefix.ip))
			continue;
		if (news->removed)
			memmove(address, address + 1,
				(addresses->at + --addresses->count - address) * sizeof(*address));
		return;
	}
	if (!news->removed)
		*PUSH(*addresses) =
			(struct address){ .index = news->index, .prefix = news->prefix };
}

/* A guest's news is dealt with here, so that its cost does not grow with the number of guests. */
static bool matters(void *context, const struct news *news)
{
	struct watch *watch = context;
	struct router *router = watch->context->router;
	bool guest = is_guest_or_gone(watch, news->index);

	switch (news->kind) {
	case CHANGED_LINK:
		if (survey_interface(router, news->index))
			tell_stale(watch);
		if (!is_guest_or_gone(watch, news->index))
			return true;
		note_guest(watch, news->index);
		return !guest;
	case CHANGED_ADDRESS:
		if (!guest || has_a_router(watch->context->topology, &news->prefix))
			return true;
		note_address(&router->machine.addresses, news);
		note_guest(watch, news->index);
		return false;
	case CHANGED_ROUTE:
		return !guest || has_a_router(watch->context->topology, &news->prefix);
	case CHANGED_NEIGHBOR:
		return map_get(&router->neighbors,
			       &(struct neighbor_address){ news->index, news->prefix.ip },
			       sizeof(struct neighbor_address));
	default:
		return true;
	}
}

static void on_changes(evutil_socket_t fd, short what, void *context)
{
	struct watch *watch = context;
	struct router *router = watch->context->router;
	unsigned int changes = netlink_changes(watch->nl, matters, watch);

	(void)fd;
	(void)what;
	if (changes & CHANGES_LOST)
		log_debug("missed some netlink events; reading everything again");
	if (changes & CHANGES_LOST ? !survey_interfaces(router) : changes & CHANGED_LINK)
		compare(watch);
	if ((changes & CHANGED_NEIGHBOR) && neighbors_changed(router, false))
		tell_stale(watch);
	if (changes & CHANGED_SETTING) {
		devices_mend(router);
		if (sysctl_get("ipv4", "all", "rp_filter") != router->machine.rp_filter)
			tell_stale(watch);
	}
	/* An IGP changes many routes at once: act on the first at once, and on the rest together.
	 */
	if ((changes & (CHANGED_ADDRESS | CHANGES_LOST)) ||
	    ((changes & CHANGED_ROUTE) && router->uses_routes))
		timer_by(&watch->routes, watch->last_routes + ROUTE_PAUSE);
}

static void follow_routes(void *context)
{
	struct watch *watch = context;

	watch->last_routes = now_ns();
	tell_stale(watch);
}

static void poll_carriers(void *context)
{
	struct watch *watch = context;

	EACH_VALUE(struct watched, watched, &watch->interfaces) {
		bool no_carrier = watched->polled && !carrier_get(map_key(watched));

		if (watched->polled && !watch->carrier.at)
			timer_in(&watch->carrier, CARRIER_POLL);
		if (no_carrier != watched->no_carrier)
			tell_stale(watch);
		if (watched->no_carrier && !no_carrier)
			hold_down(watch, watched);
		watched->no_carrier = no_carrier;
	}
}

/* No event tells of a veth peer that stops taking XDP frames. */
static void poll_xdp(void *context)
{
	struct watch *watch = context;

	compare(watch);
	EACH_VALUE(struct watched, watched, &watch->interfaces)
		if (watched->core && watched->look.xdp_program && !watch->xdp.at)
			timer_in(&watch->xdp, XDP_POLL);
}

/* Nor does any tell of another tcx program, or of most sysctls. */
static void poll_slowly(void *context)
{
	struct watch *watch = context;
	struct router *router = watch->context->router;
	uint64_t now = now_ns();

	timer_in(&watch->slow, SLOW_POLL);
	if (watch->slow_polls++ % MEND_EVERY == 0)
		devices_mend(router);
	if (neighbors_changed(router, true))
		tell_stale(watch);
	if (now < watch->truce_until || !hooks_disturbed(router))
		return;
	log_warning("another tool has removed one of bier's TC programs, or got in front of it; "
		    "attaching again");
	watch->truce = now > watch->truce_until + LONGEST_TRUCE ?
			       0 :
			       MIN(MAX(2 * watch->truce, SLOW_POLL), LONGEST_TRUCE);
	watch->truce_until = now + watch->truce;
	tell_stale(watch);
}

struct watch *watch_new(const struct context *context, struct callback stale,
			void (*edge_changed)(void *context, unsigned int ifindex, bool moved))
{
	struct netlink *nl = netlink_open();
	int fd = nl ? netlink_watch(nl) : 0;
	struct watch *watch;

	if (fd < 0)
		fail_errno(fd, "cannot follow the interfaces");
	if (!nl || fd < 0) {
		netlink_close(nl);
		return NULL;
	}
	watch = xcalloc(1, sizeof(*watch));
	*watch = (struct watch){
		.context = context, .stale = stale, .edge_changed = edge_changed, .nl = nl
	};
	watch->changes = event_new(context->events, fd, EV_READ | EV_PERSIST, on_changes, watch);
	event_add(watch->changes, NULL);
	timer_init(&watch->guest, context->events, follow_guest, watch);
	timer_init(&watch->carrier, context->events, poll_carriers, watch);
	timer_init(&watch->xdp, context->events, poll_xdp, watch);
	timer_init(&watch->slow, context->events, poll_slowly, watch);
	timer_init(&watch->routes, context->events, follow_routes, watch);
	timer_init(&watch->hold_down, context->events, end_hold_downs, watch);
	timer_in(&watch->slow, SLOW_POLL);
	return watch;
}

void watch_free(struct watch *watch)
{
	if (!watch)
		return;
	event_free(watch->changes);
	timer_free(&watch->guest);
	timer_free(&watch->carrier);
	timer_free(&watch->xdp);
	timer_free(&watch->slow);
	timer_free(&watch->routes);
	timer_free(&watch->hold_down);
	netlink_close(watch->nl);
	map_free(&watch->guests);
	map_free(&watch->interfaces);
	free(watch);
}
