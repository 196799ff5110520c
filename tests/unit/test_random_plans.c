/* The planner, on random machines and files: what a commit causes must not change the plan. */
#include "plan_trial.h"

#define RANDOM_TRIALS 600
#define MOST_PORTS 3

static uint32_t pick(uint32_t *seed, uint32_t choices)
{
	return mix32(++*seed) % choices;
}

/* Each address is reached by one of the interfaces that have a carrier, as under an IGP. */
static size_t route_by_any(void *context, const struct route_query *query,
			   struct route_hop out[MAX_PATHS])
{
	const struct trial *t = context;
	size_t count = t->machine.interfaces.count;

	for (size_t i = 0; i < count; i++) {
		const struct interface *by = &t->interfaces[(query->to.byte[15] + i) % count];

		out[0] = (struct route_hop){ .index = by->index, .gateway = ip_of("10.9.0.1") };
		if (interface_running(by))
			return 1;
	}
	return 0;
}

static void random_machine(struct trial *t, uint32_t *seed)
{
	static const char *const drivers[] = { "igb", "igb",	    "ice", "ena",
					       "sfc", "virtio_net", "gve" };
	static const char *const names[MOST_PORTS] = { "eth0", "eth1", "eth2" };

	t->machine.interfaces.count = t->machine.addresses.count = 0;
	t->machine.route = route_by_any;
	for (uint32_t i = 0, count = 1 + pick(seed, MOST_PORTS); i < count; i++) {
		if (pick(seed, 5))
			add_nic(t, names[i], drivers[pick(seed, ARRAY_SIZE(drivers))]);
		else
			add_device(t, names[i], "veth");
	}
	if (pick(seed, 2))
		give_address(t, "eth0", "10.0.0.1");
	t->request =
		(struct plan_request){ .datapath = pick(seed, 3) ? DATAPATH_AUTO : DATAPATH_XDP,
				       .agent = pick(seed, 4),
				       .spread.count = !pick(seed, 8) };
}

/* A cluster, or a router whose each interface leads to a BFR, to a LAN, or to a network without. */
static void random_file(const struct trial *t, uint32_t *seed, FILE *out)
{
	uint32_t others = 3 + pick(seed, 9);

	if (!pick(seed, 3)) {
		for (uint32_t n = 1; n < others; n++)
			fprintf(out, "10.0.0.%u\n", n);
		return;
	}
	fputs("subdomains: [" MPLS "]\nnodes:\n", out);
	for (uint32_t n = 1; n <= others + 1; n++)
		fprintf(out, "- {id: N%u, bfr_id: %u, prefix: 10.0.0.%u}\n", n, n, n);
	fputs("- {id: net, bier: false}\nlinks:\n", out);
	for (uint32_t n = 2; n <= others + 1; n++)
		fprintf(out, "- {source: net, target: N%u}\n", n);
	EACH(interface, t->machine.interfaces) {
		uint32_t bfrs = pick(seed, 3);

		if (!bfrs)
			fprintf(out, "- {source: N1, target: net, source_if: %s}\n",
				interface->name);
		for (uint32_t n = 2; n < 2 + bfrs; n++)
			fprintf(out,
				"- {source: N1, target: N%u, source_if: %s, target_mac: "
				"'02:09:00:00:00:0%u'}\n",
				n, interface->name, n);
	}
}

/* Bits by ifindex. An interface that is only guarded is not in use. */
static unsigned int ports_with(const struct trial *t, bool xdp)
{
	unsigned int ports = 0;

	EACH(port, t->plan.ports)
		if (port->role != HOOK_GUARD)
			ports |= (unsigned int)(port->xdp_receive || !xdp) << port->ifindex;
	return ports;
}

static void assert_only_nic_is_spared(const struct trial *t, const char *file)
{
	size_t nics = 0;

	EACH(interface, t->machine.interfaces)
		nics += !*interface->kind;
	EACH(port, t->plan.ports)
		if (t->request.datapath == DATAPATH_AUTO && (nics == 1 || t->topology->cluster) &&
		    port->xdp_receive && xdp_resets(named(t, port->name)))
			fail_msg("%s is reset for\n%s", port->name, file);
}

/* The NICs get their carriers back one by one, and any plan may be made in between. */
static void no_choice_of_xdp_depends_on_what_attaching_it_causes(void **state)
{
	struct trial *t = *state;
	unsigned int resets = 0;

	for (uint32_t trial = 0; trial < RANDOM_TRIALS; trial++) {
		uint32_t seed = trial << 8;
		char file[4096] = "";
		FILE *out = fmemopen(file, sizeof(file), "w");
		unsigned int chosen;

		random_machine(t, &seed);
		random_file(t, &seed, out);
		fclose(out);
		plan_file(t, file);
		assert_only_nic_is_spared(t, file);
		chosen = ports_with(t, true);
		for (unsigned int down = 0; down < 2U << t->machine.interfaces.count; down += 2) {
			if (t->topology->cluster && (down & ~chosen))
				continue; /* a fault may change which interfaces a host uses */
			EACH(interface, t->machine.interfaces) {
				bool resetting = (down >> interface->index) & 1;

				interface->xdp_is_ours = (chosen >> interface->index) & 1;
				interface->xdp = interface->xdp_is_ours ? XDP_NATIVE : XDP_NONE;
				interface->takes_xdp = pick(&seed, 2);
				resetting &= !t->topology->cluster || xdp_resets(interface);
				interface->flags = IFF_UP | (resetting ? 0 : FLAG_LOWER_UP);
				resets += resetting && interface->xdp_is_ours;
			}
			plan_file(t, file);
			/* Where XDP is asked for, a standby NIC gets it once a route leads there.
			 */
			if ((ports_with(t, true) ^ chosen) & ports_with(t, false) &
			    (t->request.datapath == DATAPATH_XDP ? chosen : ~0U))
				fail_msg("trial %u, with carriers %#x down:\n%s", trial, down,
					 file);
		}
	}
	assert_true(resets > RANDOM_TRIALS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TRIAL(no_choice_of_xdp_depends_on_what_attaching_it_causes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
