#include "router/devices.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "netlink/ethtool.h"
#include "pipe.h"
#include "router/hooks.h"
#include "util/log.h"

#define MAX_QUEUES 8
#define MAX_RELAY_QUEUES 4096 /* one per CPU, so that a packet stays on its own */
#define RELAY_MTU 9000	      /* above any frame that XDP copies, and below what it refuses */
#define IPV6_MIN_MTU 1280

bool local_device_finishes(void)
{
	return kernel_at_least(6, 11);
}

bool is_own_device(const struct interface *interface)
{
	return !strcmp(interface->kind, "veth") && !strncmp(interface->name, "bier", 4) &&
	       isdigit((unsigned char)interface->name[4]);
}

static const char *peer_format(const char *format)
{
	if (!strcmp(format, RELAY_IN))
		return RELAY_OUT;
	return strcmp(format, PIPE_A) ? LOCAL_PEER : PIPE_B;
}

static const struct interface *our_pair(const struct router *router, const char *format)
{
	const struct interface *end = router_device(router, format),
			       *peer = router_device(router, peer_format(format));

	return end && peer && !strcmp(end->kind, "veth") && end->lower == peer->index ? end : NULL;
}

int devices_check(const struct router *router, bool local)
{
	const char *formats[] = { PIPE_A, RELAY_IN, LOCAL_DEVICE };

	for (int i = 0; i < 2 + local; i++) {
		const struct interface *other = router_device(router, formats[i]);

		other = other ? other : router_device(router, peer_format(formats[i]));
		if (other && !our_pair(router, formats[i]))
			return fail("%s exists and is not bier's; rename it, or set another "
				    "\"domain\" in the file",
				    other->name);
	}
	return 0;
}

static int reread(struct router *router)
{
	int error = interfaces_get(router->nl, &router->interfaces);

	return error ? fail("cannot list the interfaces: %s", netlink_reason(router->nl, error)) :
		       0;
}

/* A pair is set up while it is down and then brought up, so one that is up is complete. */
static int pair_ensure(struct router *router, const char *format, unsigned int mtu, long queues,
		       bool *made, int (*set_up)(const char *end, const char *peer))
{
	struct device_name name = device_name(format, router->domain),
			   peer = device_name(peer_format(format), router->domain);
	const struct veth_end ends[2] = { { .name = name.s, .mtu = mtu },
					  { .name = peer.s, .mtu = UINT16_MAX } };
	const struct interface *end = our_pair(router, format);
	struct interface_change up = { .set_flags = IFF_UP };
	int error = 0;

	if (end && interface_running(end))
		return 0;
	*made = !end;
	if (!end)
		error = veth_add(router->nl, ends, MIN(sysconf(_SC_NPROCESSORS_CONF), queues));
	if (error)
		return fail("cannot make %s: %s%s", name.s, netlink_reason(router->nl, error),
			    geteuid() ? "" : "; is the veth module there?");
	error = set_up(name.s, peer.s);
	if (!error)
		error = interface_change(router->nl, if_nametoindex(peer.s), up);
	if (!error)
		error = interface_change(router->nl, if_nametoindex(name.s), up);
	return error ? fail_errno(error, "cannot set up %s", name.s) : reread(router);
}

/* The kernel's IP stack has no business on a device that is only ours. */
static void keep_quiet(const char *name)
{
	sysctl_set("ipv6", name, "disable_ipv6", 1);
	sysctl_set("ipv4", name, "forwarding", 0);
	sysctl_set("ipv4", name, "arp_ignore", 8);
}

static int set_up_pipe(const char *a, const char *b)
{
	keep_quiet(a);
	keep_quiet(b);
	return offloads_off(a);
}

static int set_up_local(const char *local, const char *peer)
{
	keep_quiet(peer);
	sysctl_set("ipv4", local, "accept_local", 1); /* a request may name this router too */
	sysctl_set("ipv6", local, "accept_dad", 0);
	sysctl_set("ipv6", local, "accept_ra", 0);
	sysctl_set("ipv6", local, "router_solicitations", 0);
	/* Sources are elsewhere in the domain; the stricter of this and "all" applies, and 2
	 * beats 1. */
	sysctl_set("ipv4", local, "rp_filter", sysctl_get("ipv4", "all", "rp_filter") > 0 ? 2 : 0);
	return local_device_finishes() ? offloads_off(local) : 0;
}

int pipe_ensure(struct router *router, bool *made)
{
	int error;

	if (pair_ensure(router, PIPE_A, UINT16_MAX, MAX_QUEUES, made, set_up_pipe))
		return -1;
	/* GRO lets it take XDP frames, but the kernel notices only on a device that is up. */
	error = gro_set(device_name(PIPE_A, router->domain).s, true);
	return error ? fail_errno(error, "cannot turn GRO on") : 0;
}

int relay_ensure(struct router *router, bool *made)
{
	return pair_ensure(router, RELAY_IN, RELAY_MTU, MAX_RELAY_QUEUES, made, set_up_pipe);
}

int local_ensure(struct router *router, unsigned int mtu, bool *made)
{
	return pair_ensure(router, LOCAL_DEVICE, mtu, MAX_QUEUES, made, set_up_local);
}

/*
 * The BFR-prefix goes on the device, so that what programs send has a source
 * that can be answered.
 */
int local_configure(struct router *router, unsigned int mtu, const struct ip *prefix, bool warn)
{
	const struct interface *local = router_device(router, LOCAL_DEVICE);
	struct addresses addresses = { 0 };
	bool present = !ip_is_set(prefix);
	int error = 0;

	if (!local)
		return 0;
	if (local->mtu != mtu)
		error = interface_change(router->nl, local->index,
					 (struct interface_change){ .mtu = mtu });
	if (error)
		return fail("cannot set the MTU of %s: %s", local->name,
			    netlink_reason(router->nl, error));
	addresses_get(router->nl, &addresses);
	EACH(address, addresses) {
		bool same = address->index == local->index && ip_equal(&address->prefix.ip, prefix);

		present |= same;
		if (address->index == local->index && address->ours && !same)
			address_delete(router->nl, local->index, &address->prefix);
	}
	free(addresses.at);
	error = present ? 0 :
			  address_add(router->nl, local->index, &(struct prefix){ *prefix, 128 },
				      true);
	if (warn && error)
		log_warning("cannot put %s on %s: %s", ip_text(prefix).s, local->name,
			    netlink_reason(router->nl, error));
	if (warn && mtu < IPV6_MIN_MTU)
		log_warning("the BIER-MTU is %u, too small for IPv6 on %s; raise the links' MTU",
			    mtu, local->name);
	if (warn && sysctl_get("ipv4", "all", "rp_filter") > 0)
		log_warning("net.ipv4.conf.all.rp_filter is on: %s gets IPv4 only if it has an "
			    "IPv4 address and the source has a route; set it to 0",
			    local->name);
	return 0;
}

int pair_remove(struct router *router, const char *format)
{
	const struct interface *end = our_pair(router, format);
	int error = end ? interface_delete(router->nl, end->index) : 0;

	if (error)
		return fail("cannot remove %s: %s", end->name, netlink_reason(router->nl, error));
	return end ? (reread(router) ? -1 : 1) : 0;
}

int router_detach(struct router *router)
{
	int removed = 0, local, pipe, relay;

	for (size_t i = router->hooks.count; i--;) {
		if (router->hooks.at[i].domain != router->domain)
			continue;
		if (hook_remove(router, &router->hooks.at[i]))
			return -1;
		removed++;
	}
	/* An `apply` that was killed may have left XDP on an interface with no filter yet. */
	if (reread(router))
		return -1;
	EACH(interface, router->interfaces)
		if (!claimed_elsewhere(router, interface->index) && !is_own_device(interface) &&
		    xdp_program_is_ours(interface->xdp_program))
			removed += !xdp_restore(interface->index, 0, interface->xdp_program);
	local = pair_remove(router, LOCAL_DEVICE);
	pipe = pair_remove(router, PIPE_A);
	relay = pair_remove(router, RELAY_IN);
	return local < 0 || pipe < 0 || relay < 0 ? -1 : removed + local + pipe + relay;
}
