#include "bgp/links.h"

#include <string.h>

/* A neighbour gets packets of every set, so it needs labels for them all; else it is passed by. */
static bool can_forward(const struct topology *topology, const struct node *node,
			const uint16_t highest[256])
{
	EACH(sd, topology->subdomains)
		if (node_is_bfr(node, sd) &&
		    node_membership(node, sd)->reach < MAX(highest[sd->id], 1))
			return false;
	return true;
}

static void add_link(struct topology *topology, const char *interface, struct link_end far)
{
	topology->links.at[topology->links.count++] =
		(struct link){ .end = { { .interface = interface }, far },
			       .cost = { cost_of(1), cost_of(1) } };
}

/* One link for each address that a route may have as its gateway. */
static void add_links_to(struct topology *topology, const char *interface, uint32_t node,
			 const struct gateway_probe *probe)
{
	struct link_end far = { .node = node, .mac = probe->mac };

	for (size_t i = 0; i < MAX(probe->count, 1); i++) {
		far.ip = probe->count ? probe->addresses[i] : probe->prefix;
		add_link(topology, interface, far);
	}
}

void add_learnt_links(struct topology *topology, const struct adjacent_bfr *adjacent, size_t count)
{
	const struct node *self = topology->nodes.at;
	uint32_t elsewhere = topology->nodes.count;
	uint16_t highest[256] = { 0 };

	EACH(node, topology->nodes)
		EACH(membership, node->subdomains)
			highest[membership->subdomain] =
				MAX(highest[membership->subdomain], membership->bfr_id);
	/*
	 * One router without BIER ends each interface that has no BFR, which keeps that interface
	 * in the domain. It is there even with no links, so that the MTU always has room for a
	 * tunnel.
	 */
	topology->nodes.at[topology->nodes.count++] = (struct node){ .id = "(no BIER)" };
	topology->links_key = "core";
	topology->links.count = 0;
	topology->links.at =
		NEW(&topology->arena, struct link, self->core.count + count * MAX_PROBE_ADDRESSES);
	EACH(name, self->core) {
		size_t before = topology->links.count;

		for (size_t i = 0; i < count; i++) {
			const struct gateway_probe *probe = &adjacent[i].probe;
			const uint32_t *node =
				map_get(&topology->by_address, &probe->prefix, sizeof(struct ip));

			if (node && *node && !strcmp(adjacent[i].interface, *name) &&
			    can_forward(topology, &topology->nodes.at[*node], highest))
				add_links_to(topology, *name, *node, probe);
		}
		if (topology->links.count == before)
			add_link(topology, *name, (struct link_end){ .node = elsewhere });
	}
}
