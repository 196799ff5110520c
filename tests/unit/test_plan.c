/* The planner, on descriptions of machines that the test kernel cannot be. */
#include "plan_trial.h"

/* Machines */

/* eth1 and eth2, so that XDP has somewhere to forward to whatever eth0 is. */
static void add_plain_nics(struct trial *t)
{
	add_nic(t, "eth1", "igb");
	add_nic(t, "eth2", "igb");
}

static struct interface *add_lower(struct trial *t, const char *name, const char *driver,
				   const struct interface *master)
{
	struct interface *lower = add_nic(t, name, driver);

	lower->master = master->index;
	lower->mac = master->mac;
	return lower;
}

static void add_bond(struct trial *t, const char *name)
{
	struct interface *bond = add_device(t, name, "bond");

	bond->takes_xdp = true;
	add_lower(t, "port0", "ice", bond);
	add_lower(t, "port1", "ice", bond);
}

static void add_tun(struct trial *t, const char *name)
{
	add_device(t, name, "tun")->ethernet = false;
}

static unsigned int add_vrf(struct trial *t, const char *name)
{
	return add_device(t, name, "vrf")->index;
}

static void give_route(struct trial *t, unsigned int vrf, const char *name, const char *gateway)
{
	t->routed_vrf = vrf;
	t->route = (struct route_hop){ .index = named(t, name)->index, .gateway = ip_of(gateway) };
}

/* Files */

#define ETHERNET "{encap: ethernet}"
#define BI6 "{encap: bi6, bi6: {locators: ['2001:db8:b1::/64']}}"

/* R has a BFR behind each of eth0, eth1 and eth2. */
static void plan_star(struct trial *t, const char *subdomain, const char *access)
{
	char text[1024];

	snprintf(text, sizeof(text),
		 "subdomains: [%s]\n"
		 "nodes:\n"
		 "- {id: R, bfr_id: 9, prefix: '2001:db8::9', access: [%s]}\n"
		 "- {id: N0, bfr_id: 1, prefix: '2001:db8::1'}\n"
		 "- {id: N1, bfr_id: 2, prefix: '2001:db8::2'}\n"
		 "- {id: N2, bfr_id: 3, prefix: '2001:db8::3'}\n"
		 "links:\n"
		 "- {source: R, target: N0, source_if: eth0}\n"
		 "- {source: R, target: N1, source_if: eth1}\n"
		 "- {source: R, target: N2, source_if: eth2}\n",
		 subdomain, access);
	plan_file(t, text);
}

/* R's eth1 and eth2 lead to a router without BIER, and the BFR F is beyond it. */
static void plan_tunnel(struct trial *t, const char *subdomain, const char *own, const char *far)
{
	char text[1024];

	snprintf(text, sizeof(text),
		 "subdomains: [%s]\n"
		 "nodes:\n"
		 "- {id: R, bfr_id: 9, prefix: '%s'}\n"
		 "- {id: net, bier: false}\n"
		 "- {id: F, bfr_id: 1, prefix: '%s'}\n"
		 "links:\n"
		 "- {source: R, target: net, source_if: eth1}\n"
		 "- {source: R, target: net, source_if: eth2, cost: 9}\n"
		 "- {source: net, target: F}\n",
		 subdomain, own, far);
	plan_file(t, text);
}

/* What a plan says */

static const struct port *port_of(const struct trial *t, const char *name)
{
	const struct port *port = port_named(&t->plan, name);

	assert_non_null(port);
	return port;
}

static const struct egress *egress_to(const struct trial *t, const char *neighbor)
{
	EACH(member, t->plan.tables->groups.at->tables.at->members)
		if (member->kind == MEMBER_NEIGHBOR && !strcmp(member->neighbor, neighbor))
			return &t->plan.wiring.egress[member->hop->id];
	return NULL;
}

static void assert_xdp(const struct trial *t, const char *name)
{
	assert_true(port_of(t, name)->xdp_receive);
	assert_true(port_of(t, name)->xdp_send);
}

static void assert_tc(const struct trial *t, const char *name, const char *reason)
{
	assert_int_equal(port_of(t, name)->ifindex, named(t, name)->index);
	assert_false(port_of(t, name)->xdp_receive);
	assert_false(port_of(t, name)->xdp_send);
	assert_string_equal(port_of(t, name)->reason, reason);
}

static void assert_no_problem(const struct trial *t)
{
	EACH(problem, t->plan.problems.list)
		fail_msg("%s", problem->message);
}

static const struct problem *assert_only_problem(const struct trial *t, enum gravity gravity,
						 enum veto veto, const char *message)
{
	const struct problem *problem = t->plan.problems.list.at;

	assert_int_equal(t->plan.problems.list.count, 1);
	assert_string_equal(problem->message, message);
	assert_int_equal(problem->gravity, gravity);
	assert_int_equal(problem->veto, veto);
	return problem;
}

/* `from` is NULL for a query without a source. */
static void assert_query(const struct route_query *query, const char *to, const char *from,
			 unsigned int vrf, unsigned int udp_port)
{
	assert_string_equal(ip_text(&query->to).s, to);
	assert_string_equal(ip_is_set(&query->from) ? ip_text(&query->from).s : "", from ?: "");
	assert_int_equal(query->vrf, vrf);
	assert_int_equal(query->udp_port, udp_port);
}

/* Devices with others below them */

static void a_bond_takes_tc_and_the_other_interfaces_xdp(void **state)
{
	struct trial *t = *state;

	add_bond(t, "eth0");
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "XDP would run on the devices below it, such as port0");
	assert_xdp(t, "eth1");
	assert_xdp(t, "eth2");
	assert_int_equal(egress_to(t, "N0")->ifindex, named(t, "eth0")->index);
	assert_false(egress_to(t, "N0")->xdp);
	assert_true(egress_to(t, "N1")->xdp);
	assert_int_equal(t->plan.ports.count, 3);
	assert_no_problem(t);

	t->request.datapath = DATAPATH_XDP;
	plan_star(t, MPLS, "");
	assert_only_problem(t, RISK, STOPS_NOTHING,
			    "copies to eth0 go through TC: XDP would run on the devices below it, "
			    "such as port0");
}

static void a_bond_without_ports_takes_tc_too(void **state)
{
	struct trial *t = *state;

	add_device(t, "eth0", "bond");
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "XDP would run on the devices below it");
}

static void bi6_guards_a_spare_nic_but_not_a_bonds_ports(void **state)
{
	struct trial *t = *state;

	add_bond(t, "eth0");
	add_plain_nics(t);
	add_nic(t, "spare", "igb");
	plan_star(t, BI6, "");
	assert_int_equal(port_of(t, "eth0")->role, HOOK_CORE);
	assert_int_equal(port_of(t, "spare")->role, HOOK_GUARD);
	assert_null(port_named(&t->plan, "port0"));
	assert_null(port_named(&t->plan, "port1"));
	assert_no_problem(t);
}

static void a_bond_outside_the_domain_is_guarded_in_place_of_its_ports(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "igb");
	add_plain_nics(t);
	add_bond(t, "bond0");
	plan_star(t, BI6, "");
	assert_int_equal(port_of(t, "bond0")->role, HOOK_GUARD);
	assert_int_equal(t->plan.ports.count, 4);
}

static void naming_a_bonds_port_gets_a_warning(void **state)
{
	struct trial *t = *state;

	add_lower(t, "eth0", "ice", add_device(t, "bond0", "bond"));
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_string_equal(assert_only_problem(t, RISK, STOPS_NOTHING,
						"eth0 is a port of bond0, and bier sees nothing "
						"of the other ports")
				    ->remedy,
			    "name bond0 in the file instead");
}

static void hv_netvsc_takes_xdp_only_without_a_lower_device(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "hv_netvsc");
	add_plain_nics(t);
	plan_star(t, BI6, "");
	assert_xdp(t, "eth0");

	add_lower(t, "enP1s1", "mlx5_core", named(t, "eth0"))->queues = 2;
	plan_star(t, BI6, "");
	assert_tc(t, "eth0", "XDP would run on the devices below it, such as enP1s1");
	assert_null(port_named(&t->plan, "enP1s1"));
	assert_int_equal(t->plan.xdp_cpus, 0);
	assert_no_problem(t);
}

/* Routes */

static void a_tunnels_route_is_asked_for_with_its_source_vrf_and_port(void **state)
{
	struct trial *t = *state;
	unsigned int red = add_vrf(t, "red");

	add_plain_nics(t);
	named(t, "eth1")->master = named(t, "eth2")->master = red;
	give_address(t, "eth1", "192.0.2.9");
	give_route(t, red, "eth2", "10.0.0.1");
	t->route.mtu = 1400;
	plan_tunnel(t, MPLS, "192.0.2.9", "192.0.2.1");
	assert_int_equal(t->query_count, 1);
	assert_query(t->queries, "192.0.2.1", "192.0.2.9", red, 6635);
	assert_string_equal(egress_to(t, "F")->interface, "eth2");
	assert_int_equal(egress_to(t, "F")->mtu, 1400);
	assert_int_equal(t->plan.unresolved.count, 1);
	assert_string_equal(ip_text(&t->plan.unresolved.at->address.ip).s, "10.0.0.1");
	assert_true(t->plan.uses_routes);
	assert_no_problem(t);
}

static void vrfs_are_tried_in_the_order_of_the_files_links(void **state)
{
	struct trial *t = *state;
	unsigned int blue = add_vrf(t, "blue"), red = add_vrf(t, "red");

	add_plain_nics(t);
	named(t, "eth1")->master = red;
	named(t, "eth2")->master = blue;
	give_route(t, blue, "eth2", "fe80::1");
	plan_tunnel(t, MPLS, "2001:db8::9", "2001:db8::1");
	assert_int_equal(t->query_count, 2);
	assert_query(&t->queries[0], "2001:db8::1", "2001:db8::9", red, 6635);
	assert_query(&t->queries[1], "2001:db8::1", "2001:db8::9", blue, 6635);
	assert_string_equal(egress_to(t, "F")->interface, "eth2");

	give_route(t, red, "eth1", "fe80::1");
	plan_tunnel(t, MPLS, "2001:db8::9", "2001:db8::1");
	assert_int_equal(t->query_count, 1);
	assert_string_equal(egress_to(t, "F")->interface, "eth1");
}

static void the_main_table_is_asked_only_for_a_core_interface_outside_any_vrf(void **state)
{
	struct trial *t = *state;
	unsigned int red = add_vrf(t, "red");

	add_plain_nics(t);
	named(t, "eth1")->master = red;
	give_route(t, 0, "eth2", "fe80::1");
	plan_tunnel(t, ETHERNET, "2001:db8::9", "2001:db8::1");
	assert_int_equal(t->query_count, 2);
	/* BIERin6 has no UDP header. */
	assert_query(&t->queries[1], "2001:db8::1", "2001:db8::9", 0, 0);
	assert_string_equal(egress_to(t, "F")->interface, "eth2");

	named(t, "eth2")->master = red;
	plan_tunnel(t, ETHERNET, "2001:db8::9", "2001:db8::1");
	assert_int_equal(t->query_count, 1);
	assert_query(t->queries, "2001:db8::1", "2001:db8::9", red, 0);
	assert_int_equal(egress_to(t, "F")->ifindex, 0);
	assert_only_problem(
		t, LOSS, STOPS_APPLY,
		"cannot reach the neighbour \"F\": its tunnel needs a route to 2001:db8::1");
}

/* The kernel would refuse the query. */
static void an_ipv4_prefix_that_the_machine_lacks_is_no_source(void **state)
{
	struct trial *t = *state;

	add_plain_nics(t);
	give_route(t, 0, "eth1", "10.0.0.1");
	plan_tunnel(t, MPLS, "192.0.2.9", "192.0.2.1");
	assert_int_equal(t->query_count, 1);
	assert_query(t->queries, "192.0.2.1", NULL, 0, 6635);
}

static void an_interface_in_a_vrf_keeps_xdp_and_its_guard(void **state)
{
	struct trial *t = *state;
	unsigned int red = add_vrf(t, "red");

	add_nic(t, "eth0", "igb")->master = red;
	add_nic(t, "spare", "igb")->master = red;
	add_plain_nics(t);
	plan_star(t, BI6, "");
	assert_xdp(t, "eth0");
	assert_int_equal(port_of(t, "spare")->role, HOOK_GUARD);
	assert_int_equal(t->query_count, 0);
	assert_no_problem(t);
}

/* Drivers */

static void cpus_without_a_queue_are_kept_from_xdp(void **state)
{
	static const char *const drivers[] = { "mlx5_core", "i40e" };
	struct trial *t = *state;

	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
		t->machine.interfaces.count = 0;
		add_nic(t, "eth0", drivers[i]);
		add_plain_nics(t);
		named(t, "eth1")->queues = 2; /* igb shares its queues among the CPUs */
		plan_star(t, MPLS, "");
		assert_int_equal(t->plan.xdp_cpus, 0);
		assert_null(port_of(t, "eth0")->reason);
		assert_no_problem(t);

		named(t, "eth0")->queues = CPUS - 1;
		plan_star(t, MPLS, "");
		assert_xdp(t, "eth0");
		assert_int_equal(t->plan.xdp_cpus, 15);
		assert_string_equal(port_of(t, "eth0")->reason,
				    "native XDP on CPUs below 15, as it has that many queues; TC "
				    "on the others");
		assert_non_null(strstr(assert_only_problem(t, ADVICE, STOPS_NOTHING,
							   "eth0 takes XDP frames only from CPUs "
							   "below 15, so the others forward by TC")
					       ->remedy,
				       "`ethtool -L eth0 combined 16`"));
	}
}

static void the_fewest_queues_that_xdp_sends_to_set_the_limit(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "mlx5_core")->queues = 8;
	add_nic(t, "eth1", "i40e")->queues = 4;
	add_nic(t, "eth2", "i40e")->queues = 6;
	plan_star(t, MPLS, "");
	assert_int_equal(t->plan.xdp_cpus, 4);

	named(t, "eth1")->takes_xdp = false;
	plan_star(t, MPLS, "");
	assert_string_equal(port_of(t, "eth1")->reason, "its driver cannot send XDP frames");
	assert_int_equal(t->plan.xdp_cpus, 6);
}

static void mlx5_takes_tc_at_a_jumbo_mtu(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "mlx5_core")->mtu = 3498;
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_xdp(t, "eth0");

	named(t, "eth0")->mtu = 3499;
	named(t, "eth0")->queues = 4;
	named(t, "eth1")->mtu = 9000;
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "mlx5_core gives XDP no frames at an MTU above 3498");
	assert_xdp(t, "eth1");
	assert_int_equal(t->plan.xdp_cpus, 0);
	assert_no_problem(t);
}

static void ena_is_not_restarted_at_a_jumbo_mtu(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "ena")->mtu = 9001;
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "ena gives XDP no frames at an MTU above 3498");
	assert_no_problem(t);

	named(t, "eth0")->mtu = 1500;
	plan_star(t, MPLS, "");
	assert_xdp(t, "eth0");
	assert_only_problem(t, ADVICE, STOPS_NOTHING,
			    "on eth0, XDP restarts the device, and caps its MTU");
}

static void virtio_net_gets_advice_only_where_it_gets_xdp(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "virtio_net");
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_xdp(t, "eth0");
	assert_string_equal(
		assert_only_problem(t, ADVICE, STOPS_NOTHING,
				    "on eth0, XDP turns off the guest's receive offloads")
			->remedy,
		"use --datapath tc if other traffic matters more");

	t->request.datapath = DATAPATH_TC;
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "--datapath tc");
	assert_no_problem(t);
}

static void a_guest_that_has_only_tunnels_keeps_its_offloads(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth1", "virtio_net");
	add_nic(t, "eth2", "virtio_net");
	give_route(t, 0, "eth1", "10.0.0.1");
	plan_tunnel(t, MPLS, "192.0.2.9", "192.0.2.1");
	assert_tc(t, "eth1", "it carries only tunnels, and XDP would slow its other traffic");
	assert_no_problem(t);
}

#define EIGHT_HOSTS "10.0.0.1, 10.0.0.2, 10.0.0.3, 10.0.0.4, 10.0.0.5, 10.0.0.6, 10.0.0.7, 10.0.0.8"
#define NINE_HOSTS EIGHT_HOSTS ", 10.0.0.9"
#define WOULD_RESET "XDP would reset the NIC, which only --datapath xdp may do here"

static void a_hosts_one_nic_gets_xdp_where_the_gain_outweighs_the_cost(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "sfc");
	add_nic(t, "eth1", "virtio_net");
	give_route(t, 0, "eth0", "10.0.0.254");
	plan_file(t, NINE_HOSTS);
	assert_xdp(t, "eth0");
	assert_true(egress_to(t, "10.0.0.9")->shared);
	plan_file(t, EIGHT_HOSTS);
	assert_tc(t, "eth0", "it has too few neighbours for XDP to gain much");
	give_route(t, 0, "eth1", "10.0.0.254");
	plan_file(t, NINE_HOSTS);
	assert_tc(t, "eth1",
		  "it has several neighbours, and XDP turns off the guest's receive offloads");
	t->request.datapath = DATAPATH_XDP;
	plan_file(t, NINE_HOSTS);
	assert_xdp(t, "eth1");
}

static void a_hosts_one_nic_is_reset_only_on_request(void **state)
{
	static const char *const drivers[] = { "igb",	  "ixgbe", "i40e",	"ice",
					       "bnxt_en", "ena",   "mlx5_core", "mvneta",
					       "mvpp2",	  "qede",  "igc",	"gve" };
	struct trial *t = *state;

	for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
		t->machine.interfaces.count = 0;
		add_nic(t, "eth0", drivers[i]);
		give_route(t, 0, "eth0", "10.0.0.254");
		t->request.datapath = DATAPATH_AUTO;
		plan_file(t, NINE_HOSTS);
		assert_tc(t, "eth0", WOULD_RESET);
		assert_no_problem(t);
		t->request.datapath = DATAPATH_XDP;
		plan_file(t, NINE_HOSTS);
		assert_xdp(t, "eth0");
	}
}

static void neither_veths_nor_cpus_are_a_reason_to_reset_the_only_nic(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "igb");
	add_device(t, "eth1", "veth")->takes_xdp = true;
	add_device(t, "eth2", "veth")->takes_xdp = true;
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", WOULD_RESET);
	assert_xdp(t, "eth1");
	assert_no_problem(t);

	t->request.spread.count = 1;
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", WOULD_RESET);
	assert_only_problem(t, RISK, STOPS_NOTHING,
			    "--cpus needs XDP on eth0, and attaching it would reset that NIC");
}

static void ixgbe_gets_advice_on_its_one_queue_over_ethernet(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "ixgbe");
	add_plain_nics(t);
	plan_star(t, ETHERNET, "");
	assert_only_problem(t, ADVICE, STOPS_NOTHING,
			    "eth0 puts all BIER frames on one queue, so one core forwards them");
	plan_star(t, MPLS, "");
	assert_no_problem(t);
}

static void a_refusal_of_xdp_is_remembered(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "virtio_net")->xdp_refusal = "too few queues";
	add_plain_nics(t);
	plan_star(t, MPLS, "");
	assert_tc(t, "eth0", "too few queues");
	assert_xdp(t, "eth1");
	assert_no_problem(t);

	t->request.datapath = DATAPATH_XDP;
	plan_star(t, MPLS, "");
	assert_only_problem(t, ADVICE, STOPS_NEW_FILE, "no native XDP on eth0: too few queues");

	t->request.datapath = DATAPATH_AUTO;
	named(t, "eth1")->xdp_refusal = "too few queues";
	plan_star(t, MPLS, "");
	assert_tc(t, "eth2", "there is no other interface for XDP to forward to");
}

static void ring_drops_are_known_by_each_drivers_own_names(void **state __attribute__((unused)))
{
	static const struct {
		const char *driver, *statistic;
		bool counts;
	} cases[] = {
		{ "mlx5_core", "tx_xdp_full", true },
		{ "mlx5_core", "tx_xdp_err", true },
		{ "mlx5_core", "tx0_xdp_full", false }, /* it is in the sum already */
		{ "mlx5_core", "tx_xdp_xmit", false },
		{ "mlx5_core", "tx_busy", false },
		{ "i40e", "tx_busy", true },
		{ "i40e", "tx_restart", false },
		{ "ice", "tx_busy", true },
		{ "virtio_net", "tx_queue_0_xdp_tx_drops", true },
		{ "virtio_net", "tx_queue_12_xdp_tx_drops", true },
		{ "virtio_net", "tx_xdp_tx_drops", true },
		{ "virtio_net", "tx0_xdp_tx_drops", false }, /* likewise */
		{ "virtio_net", "tx_queue_0_xdp_tx", false },
		{ "virtio_net", "rx_queue_0_xdp_drops", false },
		{ "igb", "tx_busy", false },
		{ "igb", "", false },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (is_ring_drop(driver_named(cases[i].driver), cases[i].statistic) !=
		    cases[i].counts)
			fail_msg("%s: %s", cases[i].driver, cases[i].statistic);
	assert_null(driver_named("e1000"));
}

/* Kernels */

static void a_kernel_whose_softirqs_overlap_stops_every_update(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "igb");
	add_plain_nics(t);
	t->machine.softirqs_overlap = true;
	plan_star(t, MPLS, "");
	assert_only_problem(
		t, LOSS, STOPS_EVERYTHING,
		"this real-time kernel lets one packet's handling interrupt another's, so "
		"copies would go to the wrong receivers");
}

/* Interfaces of no use */

/* The problem's veto stops `apply`, and the agent goes on with the same plan. */
static void a_tun_as_access_costs_only_itself(void **state)
{
	struct trial *t = *state;

	add_nic(t, "eth0", "igb");
	add_plain_nics(t);
	add_tun(t, "vpn0");
	add_nic(t, "lan", "igb");
	for (int agent = 0; agent < 2; agent++) {
		t->request.agent = agent;
		plan_star(t, BI6, "vpn0, lan");
		assert_string_equal(assert_only_problem(t, LOSS, STOPS_APPLY,
							"vpn0 is not an Ethernet interface")
					    ->subject,
				    "vpn0");
		assert_int_equal(port_of(t, "vpn0")->ifindex, 0);
		assert_string_equal(port_of(t, "vpn0")->reason, "it is not an Ethernet interface");
		assert_int_equal(port_of(t, "lan")->ifindex, named(t, "lan")->index);
		assert_int_equal(port_of(t, "lan")->edge, 2);
		assert_true(egress_to(t, "N0")->xdp);
	}
}

static void beside_a_tun_only_the_agent_routes_around_a_dead_link(void **state)
{
	static const char ring[] =
		"nodes: [{id: R, bfr_id: 9, access: vpn0}, {id: N1, bfr_id: 1}, {id: N2}]\n"
		"links:\n"
		"- {source: R, target: N1, source_if: eth1}\n"
		"- {source: R, target: N2, source_if: eth2}\n"
		"- {source: N2, target: N1}\n";
	struct trial *t = *state;

	add_plain_nics(t);
	add_tun(t, "vpn0");
	named(t, "eth1")->flags = IFF_UP;
	plan_file(t, ring);
	assert_string_equal(egress_to(t, "N1")->interface, "eth1");

	t->request.agent = true;
	plan_file(t, ring);
	assert_null(egress_to(t, "N1"));
	assert_string_equal(egress_to(t, "N2")->interface, "eth2");
	EACH(problem, t->plan.problems.list)
		assert_true(problem->veto < STOPS_NEW_FILE);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TRIAL(a_bond_takes_tc_and_the_other_interfaces_xdp),
		TRIAL(a_bond_without_ports_takes_tc_too),
		TRIAL(bi6_guards_a_spare_nic_but_not_a_bonds_ports),
		TRIAL(a_bond_outside_the_domain_is_guarded_in_place_of_its_ports),
		TRIAL(naming_a_bonds_port_gets_a_warning),
		TRIAL(hv_netvsc_takes_xdp_only_without_a_lower_device),
		TRIAL(a_tunnels_route_is_asked_for_with_its_source_vrf_and_port),
		TRIAL(vrfs_are_tried_in_the_order_of_the_files_links),
		TRIAL(the_main_table_is_asked_only_for_a_core_interface_outside_any_vrf),
		TRIAL(an_ipv4_prefix_that_the_machine_lacks_is_no_source),
		TRIAL(an_interface_in_a_vrf_keeps_xdp_and_its_guard),
		TRIAL(cpus_without_a_queue_are_kept_from_xdp),
		TRIAL(the_fewest_queues_that_xdp_sends_to_set_the_limit),
		TRIAL(mlx5_takes_tc_at_a_jumbo_mtu),
		TRIAL(ena_is_not_restarted_at_a_jumbo_mtu),
		TRIAL(virtio_net_gets_advice_only_where_it_gets_xdp),
		TRIAL(a_guest_that_has_only_tunnels_keeps_its_offloads),
		TRIAL(a_hosts_one_nic_gets_xdp_where_the_gain_outweighs_the_cost),
		TRIAL(a_hosts_one_nic_is_reset_only_on_request),
		TRIAL(neither_veths_nor_cpus_are_a_reason_to_reset_the_only_nic),
		TRIAL(ixgbe_gets_advice_on_its_one_queue_over_ethernet),
		TRIAL(a_refusal_of_xdp_is_remembered),
		cmocka_unit_test(ring_drops_are_known_by_each_drivers_own_names),
		TRIAL(a_kernel_whose_softirqs_overlap_stops_every_update),
		TRIAL(a_tun_as_access_costs_only_itself),
		TRIAL(beside_a_tun_only_the_agent_routes_around_a_dead_link),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
