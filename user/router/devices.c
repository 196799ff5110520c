#include "router/devices.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "netlink/ethtool.h"
#include "router/local.h"
#include "router/survey.h"
#include "service.h"
#include "util/log.h"

#define MAX_QUEUES 8
#define MAX_RECIRC_QUEUES 4096 /* one per CPU, so that a packet stays on its own */
#define RECIRC_MTU 9000	       /* above any frame that XDP copies, and below what it refuses */
#define LOOSE 2

struct sysctl {
	const char *family, *key;
	int value;
};

/* The kernel's IP stack has no business on a device that is only ours. */
static const struct sysctl private_sysctls[] = {
	{ "ipv6", "disable_ipv6", 1 },
	{ "ipv4", "forwarding", 0 },
	{ "ipv4", "arp_ignore", 8 },
};

static const struct sysctl local_sysctls[] = {
	{ "ipv4", "accept_local", 1 }, /* a request may name this router too */
	{ "ipv6", "accept_dad", 0 },
	{ "ipv6", "accept_ra", 0 },
	{ "ipv6", "router_solicitations", 0 },
};

/* The ends whose offloads are off, so that the kernel finishes what leaves by them. */
static const struct finisher {
	const char *pair, *end;
	bool only_for_nic; /* nothing else that leaves by it is unfinished */
} finishers[] = {
	{ LOCAL_DEVICE, LOCAL_DEVICE, false },
	{ SERVICE_A, SERVICE_A, false },
	{ SERVICE_A, SERVICE_B, true }, /* for the hand-off to XDP */
	{ RECIRC_IN, RECIRC_IN, false },
};

static const char *peer_format(const char *format)
{
	if (!strcmp(format, RECIRC_IN))
		return RECIRC_OUT;
	return strcmp(format, SERVICE_A) ? LOCAL_PEER : SERVICE_B;
}

static const struct interface *our_pair(const struct router *router, const char *format)
{
	const struct interface *end = router_device(router, format);

	return is_veth_pair(end, router_device(router, peer_format(format))) ? end : NULL;
}

/* The service pair has its offloads off on any kernel, so it is where to try. */
bool local_device_finishes(const struct router *router)
{
	static int answer = -1;
	const struct interface *service = our_pair(router, SERVICE_A);

	if (answer < 0 && service && interface_running(service) && !offloads_get(service->name))
		answer = takes_udp_gso(service->index);
	if (answer < 0)
		return router->live && (router->live->params.features & FEATURE_LOCAL_FINISHED);
	return answer;
}

static void mend_sysctls(const char *name, const struct sysctl *wanted, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (sysctl_get(wanted[i].family, name, wanted[i].key) != wanted[i].value)
			sysctl_set(wanted[i].family, name, wanted[i].key, wanted[i].value);
}

/* Sources are elsewhere in the domain. The higher of this and "all" applies, and 2 is the looser.
 */
static int wanted_rp_filter(void)
{
	return sysctl_get("ipv4", "all", "rp_filter") > 0 ? LOOSE : 0;
}

static bool has_wrong_offloads(const struct router *router, const char *pair,
			       const struct finisher *finisher)
{
	return !strcmp(finisher->pair, pair) &&
	       (strcmp(pair, LOCAL_DEVICE) != 0 || local_device_finishes(router)) &&
	       offloads_get(device_name(finisher->end, router->domain).s);
}

static int mend_offloads(const struct router *router, const char *pair)
{
	int error = 0;

	for (size_t i = 0; i < ARRAY_SIZE(finishers) && !error; i++)
		if (has_wrong_offloads(router, pair, &finishers[i]))
			error = offloads_off(device_name(finishers[i].end, router->domain).s);
	return error;
}

static bool leaves_unfinished(const struct router *router, const char *pair)
{
	for (size_t i = 0; i < ARRAY_SIZE(finishers); i++)
		if ((!finishers[i].only_for_nic || local_nic(router)) &&
		    has_wrong_offloads(router, pair, &finishers[i]))
			return true;
	return false;
}

static int mend_pair(const struct router *router, const char *format)
{
	struct device_name end = device_name(format, router->domain);

	mend_sysctls(device_name(peer_format(format), router->domain).s, private_sysctls,
		     ARRAY_SIZE(private_sysctls));
	if (strcmp(format, LOCAL_DEVICE) != 0) {
		mend_sysctls(end.s, private_sysctls, ARRAY_SIZE(private_sysctls));
	} else {
		mend_sysctls(end.s, local_sysctls, ARRAY_SIZE(local_sysctls));
		mend_sysctls(end.s, &(struct sysctl){ "ipv4", "rp_filter", wanted_rp_filter() }, 1);
	}
	return mend_offloads(router, format);
}

/* GRO lets the service pair take XDP frames, but the kernel notices only on a device that is up. */
static int mend_gro(const struct router *router)
{
	struct device_name service = device_name(SERVICE_A, router->domain);

	return gro_get(service.s) == 1 ? 0 : gro_set(service.s, true);
}

void devices_mend(const struct router *router)
{
	const char *formats[] = { LOCAL_DEVICE, SERVICE_A, RECIRC_IN };

	for (size_t i = 0; i < ARRAY_SIZE(formats); i++)
		if (our_pair(router, formats[i]))
			mend_pair(router, formats[i]);
	mend_gro(router);
}

#define PUT_BACK "apply again, or use `bier run`, which puts it back"

static void examine_pair(const struct router *router, const char *format, unsigned int ifindex,
			 struct problems *problems)
{
	const struct interface *end = our_pair(router, format);
	struct device_name name = device_name(format, router->domain);

	if (!ifindex)
		return;
	if (!end || end->index != ifindex || !interface_running(end))
		problem_add(problems, LOSS, name.s, PUT_BACK, "%s or its peer is gone or down",
			    name.s);
	else if (leaves_unfinished(router, format))
		problem_add(problems, LOSS, name.s, PUT_BACK,
			    "the offloads of %s were turned on, so packets enter with unfinished "
			    "checksums",
			    name.s);
}

void devices_examine(const struct router *router, struct problems *problems)
{
	const struct load_params *params = &router->live->params;
	struct device_name local = device_name(LOCAL_DEVICE, router->domain),
			   service = device_name(SERVICE_A, router->domain);
	int rp_filter = sysctl_get("ipv4", local.s, "rp_filter");

	if (!(params->features & FEATURE_NIC))
		examine_pair(router, LOCAL_DEVICE, params->local, problems);
	examine_pair(router, SERVICE_A, params->service_a, problems);
	examine_pair(router, RECIRC_IN, params->recirc_in, problems);
	if (params->local_port && !gro_get(service.s))
		problem_add(problems, LOSS, service.s, PUT_BACK,
			    "GRO was turned off on %s, so it loses XDP's copies for this router",
			    service.s);
	if (rp_filter >= 0 && rp_filter != wanted_rp_filter())
		problem_add(problems, LOSS, local.s, PUT_BACK,
			    "rp_filter on %s is %d, so the kernel drops IPv4 from sources "
			    "elsewhere in the domain",
			    local.s, rp_filter);
	if (sysctl_get("ipv6", local.s, "disable_ipv6") > 0)
		problem_add(problems, ADVICE, local.s,
			    REMEDY(problems, "if it is needed, set net.ipv6.conf.%s.disable_ipv6=0",
				   local.s),
			    "IPv6 is turned off on %s", local.s);
}

/* A pair is set up while it is down and then brought up, so one that is up is complete. */
static int pair_ensure(struct router *router, const char *format, unsigned int mtu, long queues,
		       bool *made)
{
	struct device_name name = device_name(format, router->domain),
			   peer = device_name(peer_format(format), router->domain);
	const struct veth_end ends[2] = { { .name = name.s, .mtu = mtu },
					  { .name = peer.s, .mtu = UINT16_MAX } };
	const struct interface *end = our_pair(router, format);
	/* Some programs try every interface that says it has multicast. */
	struct interface_change up = { .set_flags = IFF_UP },
				hidden = { .set_flags = IFF_UP, .clear_flags = IFF_MULTICAST };
	int error = 0;

	if (end && interface_running(end))
		return 0;
	*made = !end;
	if (!end)
		error = veth_add(router->nl, ends, MIN(sysconf(_SC_NPROCESSORS_CONF), queues));
	if (error)
		return fail("cannot make %s: %s%s", name.s, netlink_reason(router->nl, error),
			    error == -EPERM ? "" : "; is the veth module there?");
	error = mend_pair(router, format);
	if (!error)
		error = interface_change(router->nl, if_nametoindex(peer.s), hidden);
	if (!error)
		error = interface_change(router->nl, if_nametoindex(name.s),
					 strcmp(format, LOCAL_DEVICE) != 0 ? hidden : up);
	return error ? fail_errno(error, "cannot set up %s", name.s) : survey_interfaces(router);
}

int service_ensure(struct router *router, bool *made)
{
	int error;

	if (pair_ensure(router, SERVICE_A, UINT16_MAX, MAX_QUEUES, made))
		return -1;
	error = mend_gro(router);
	return error ? fail_errno(error, "cannot turn GRO on") : 0;
}

int recirc_ensure(struct router *router, bool *made)
{
	return pair_ensure(router, RECIRC_IN, RECIRC_MTU, MAX_RECIRC_QUEUES, made);
}

int local_ensure(struct router *router, unsigned int mtu, bool *made)
{
	int error;

	if (pair_ensure(router, LOCAL_DEVICE, mtu, MAX_QUEUES, made))
		return -1;
	/* It may have been made before the service pair. */
	error = mend_offloads(router, LOCAL_DEVICE);
	return error ? fail_errno(error, "cannot turn the offloads off") : 0;
}

int pair_remove(struct router *router, const char *format)
{
	const struct interface *end = our_pair(router, format);
	int error = end ? interface_delete(router->nl, end->index) : 0;

	if (error)
		return fail("cannot remove %s: %s", end->name, netlink_reason(router->nl, error));
	return end ? (survey_interfaces(router) ? -1 : 1) : 0;
}
