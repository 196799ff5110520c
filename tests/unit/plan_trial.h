/* A described machine and a file, put through the planner. */
#ifndef UNIT_PLAN_TRIAL_H
#define UNIT_PLAN_TRIAL_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>

#include "machine/drivers.h"
#include "plan/datapath.h"
#include "plan/planner.h"
#include "topology/topology.h"

#define MAX_INTERFACES 16
#define MAX_QUERIES 32
#define CPUS 16
#define NO_TABLE UINT32_MAX

/* A machine, and what the planner makes of it as the router R. */
struct trial {
	struct machine machine;
	struct interface interfaces[MAX_INTERFACES];
	struct address address;

	unsigned int routed_vrf; /* the one whose table has `route`; 0 is the main table */
	struct route_hop route;
	struct route_query queries[MAX_QUERIES];
	size_t query_count;

	struct topology *topology;
	struct plan_request request;
	struct plan plan;
};

static inline struct ip ip_of(const char *text)
{
	struct ip ip;

	assert_true(ip_parse(text, &ip));
	return ip;
}

static inline size_t answer_route(void *context, const struct route_query *query,
				  struct route_hop out[MAX_PATHS])
{
	struct trial *t = context;

	assert_true(t->query_count < MAX_QUERIES);
	t->queries[t->query_count++] = *query;
	out[0] = t->route;
	return query->vrf == t->routed_vrf;
}

static inline int bare_machine(void **state)
{
	struct trial *t = *state = xcalloc(1, sizeof(*t));

	t->machine = (struct machine){ .interfaces.at = t->interfaces,
				       .addresses.at = &t->address,
				       .cpus = CPUS,
				       .route = answer_route,
				       .context = t };
	t->routed_vrf = NO_TABLE;
	return 0;
}

static inline struct interface *add_device(struct trial *t, const char *name, const char *kind)
{
	unsigned int index = ++t->machine.interfaces.count;
	struct interface *interface = &t->interfaces[index - 1];

	assert_true(index <= MAX_INTERFACES);
	*interface = (struct interface){ .index = index,
					 .mtu = 1500,
					 .flags = IFF_UP | FLAG_LOWER_UP,
					 .mac = { { 2, 0, 0, 0, 0, index } },
					 .ethernet = true,
					 .lower = index,
					 .lower_namespace = -1 };
	snprintf(interface->name, sizeof(interface->name), "%s", name);
	snprintf(interface->kind, sizeof(interface->kind), "%s", kind);
	return interface;
}

/* It can do XDP, and has a queue for each CPU. */
static inline struct interface *add_nic(struct trial *t, const char *name, const char *driver)
{
	struct interface *nic = add_device(t, name, "");

	snprintf(nic->driver, sizeof(nic->driver), "%s", driver);
	nic->queues = CPUS;
	nic->takes_xdp = true;
	return nic;
}

static inline struct interface *named(const struct trial *t, const char *name)
{
	struct interface *interface = interface_named(&t->machine.interfaces, name);

	assert_non_null(interface);
	return interface;
}

static inline void give_address(struct trial *t, const char *name, const char *address)
{
	t->address = (struct address){ .index = named(t, name)->index,
				       .prefix = { ip_of(address), 128 } };
	t->machine.addresses.count = 1;
}

#define MPLS "{encap: mpls}"

static inline void forget_plan(struct trial *t)
{
	plan_free(&t->plan);
	topology_free(t->topology);
	t->query_count = 0;
}

static inline int free_trial(void **state)
{
	forget_plan(*state);
	free(*state);
	return 0;
}

/* R is the file's first node. */
static inline void plan_file(struct trial *t, const char *text)
{
	struct findings findings = { 0 };

	forget_plan(t);
	t->topology = topology_read(text, strlen(text), &(struct read_options){ 0 }, &findings);
	findings_free(&findings);
	t->request.topology = t->topology;
	t->plan = (struct plan){ 0 };
	assert_non_null(t->topology);
	assert_true(plan_make(&t->plan, &t->machine, &t->request));
	plan_xdp_send(&t->plan, NULL, NULL);
}

#define TRIAL(test) cmocka_unit_test_setup_teardown(test, bare_machine, free_trial)

#endif
