/* Brings a lab's interfaces up, and gives it a unicast underlay and hosts with addresses. */
#include "lab/address.h"

#include "lab/cluster.h"
#include "lab/names.h"
#include "lab/progress.h"
#include "lab/site.h"
#include "service.h"

#define ALWAYS_ROUTED 256 /* the routes grow with the square of the routers */

static struct prefix network(const char *text)
{
	struct prefix prefix;

	prefix_parse(text, &prefix);
	return prefix;
}

/* Access link n is 10.0.n.0/24 and fd00:b1e8:0:n::/64. */
static struct prefix access_subnet(uint32_t number, bool v4)
{
	struct prefix subnet = network(v4 ? "10.0.0.0/24" : "fd00:b1e8::/64");

	put16(subnet.ip.byte + (v4 ? 13 : 6), number);
	return subnet;
}

/* `host` is the last byte of the address: 1 for the router, 2 for the host behind it. */
static void address_access(struct site *site, const char *interface, uint32_t number,
			   unsigned int host)
{
	struct ip v4 = access_subnet(number, true).ip, v6 = access_subnet(number, false).ip;

	v4.byte[15] = v6.byte[15] = host;
	site_add_address(site, interface, v4, 8);
	site_add_address(site, interface, v6, 64);
	if (host == 1)
		return;
	v4.byte[15] = v6.byte[15] = 1;
	site_add_route(site, network("0.0.0.0/0"), interface, v4);
	site_add_route(site, network("::/0"), interface, v6);
}

static struct ip link_local(const struct mac *mac)
{
	const uint8_t *m = mac->byte;

	return (struct ip){ { 0xFE, 0x80, [8] = m[0] ^ 2, m[1], m[2], 0xFF, 0xFE, m[3], m[4],
			      m[5] } };
}

/* Both families go via the neighbour's link-local address, so links need no subnets. */
static void add_routes(struct site *site, const struct topology *topology, uint32_t root)
{
	struct arena arena = { 0 };
	struct hop_pool pool = { .arena = &arena };
	const struct hops **via = first_hops(&(struct graph){ .topology = topology }, root, &pool);

	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		const struct link *link = via[i] ? &topology->links.at[via[i]->at[0]->link] : NULL;
		const struct node *node = &topology->nodes.at[i];
		const struct link_end *far = link ? far_end(link, root) : NULL;
		struct ip gateway;

		if (!far)
			continue;
		gateway = ip_is_set(&far->ip) && (!ip_is_v4(&far->ip) || ip_is_v4(&node->prefix)) ?
				  far->ip :
				  link_local(&far->mac);
		site_add_route(site, (struct prefix){ node->prefix, 128 },
			       near_end(link, root)->interface, gateway);
		if (!ip_equal(&node->sid, &node->prefix))
			site_add_route(site, (struct prefix){ node->sid, 128 },
				       near_end(link, root)->interface, link_local(&far->mac));
	}
	hop_pool_free(&pool);
	arena_free(&arena);
}

static bool needs_routes(const struct topology *topology)
{
	bool needed = topology->nodes.count <= ALWAYS_ROUTED;

	EACH(node, topology->nodes)
		needed |= !node->bier;
	EACH(sd, topology->subdomains)
		needed |= sd->kernel_underlay || sd->te || sd->mismatch == MISMATCH_TUNNEL;
	EACH(flow, topology->flows)
		needed |= flow->via.count != 0;
	return needed;
}

/* With `local` `nic`, the link that has a router's prefix, or else its first; otherwise NULL. */
static const struct link_end *nic_of(const struct lab *lab, uint32_t position)
{
	const struct topology *topology = lab->topology;
	const struct node *node = &topology->nodes.at[position];
	enum local given = lab->options->local;
	const struct link_end *nic = NULL;

	if ((given && given != LOCAL_AUTO ? given : topology->local) != LOCAL_NIC || !node->bier)
		return NULL;
	EACH(arc, node->arcs) {
		const struct link_end *near = near_end(&topology->links.at[arc->link], position);

		if (!nic || ip_equal(&near->ip, &node->prefix))
			nic = near;
	}
	return nic;
}

static void address_router(struct site *site, const struct lab *lab, uint32_t position)
{
	const struct topology *topology = lab->topology;
	const struct link_end *nic = nic_of(lab, position);
	const struct node *node = &topology->nodes.at[position];
	struct map routed = { 0 };

	site_add_address(site, "lo", node->prefix, 0);
	site_add_address(site, "lo", node->sid, 0);
	if (nic && !ip_equal(&nic->ip, &node->prefix))
		site_add_address(site, nic->interface, node->prefix, 0);
	EACH(arc, node->arcs) {
		const struct link *link = &topology->links.at[arc->link];
		const struct link_end *near = near_end(link, position),
				      *far = far_end(link, position);
		bool added;

		site_add_address(site, near->interface, near->ip, 0);
		map_put(&routed, &far->ip, sizeof(far->ip), 0, &added);
		if (added && !ip_equal(&far->ip, &topology->nodes.at[arc->to].prefix))
			site_add_route(site, (struct prefix){ far->ip, 128 }, near->interface,
				       (struct ip){ 0 });
	}
	map_free(&routed);
}

/* In a cluster, it skips the numbers whose subnets hold one of the hosts. */
static uint32_t next_access_link(const struct topology *topology, uint32_t number)
{
	for (;;) {
		struct prefix v4 = access_subnet(++number, true), v6 = access_subnet(number, false);
		bool taken = false;

		for (size_t i = 0; topology->cluster && i < topology->nodes.count; i++)
			taken |= prefix_contains(&v4, &topology->nodes.at[i].prefix) ||
				 prefix_contains(&v6, &topology->nodes.at[i].prefix);
		if (!taken)
			return number;
	}
}

/* `*links` is the number of the last access link so far. */
static int address_node(struct lab *lab, uint32_t node, bool routes, uint32_t *links)
{
	const struct topology *topology = lab->topology;
	uint32_t numbers[MAX_EDGES];
	size_t count = lab->access[node].count;
	struct site site;

	if (site_open(&site, lab->namespaces[node]))
		return -1;
	site_bring_up(&site);
	if (topology->cluster)
		cluster_address_host(&site, topology, node);
	else
		address_router(&site, lab, node);
	for (size_t access = 0; access < count; access++) {
		numbers[access] = *links = next_access_link(topology, *links);
		address_access(&site, lab->access[node].at[access], numbers[access], 1);
	}
	if (routes)
		add_routes(&site, topology, node);
	if (site_close(&site))
		return -1;
	for (size_t access = 0; access < count; access++) {
		if (site_open(&site, host_namespace(lab, node, access)))
			return -1;
		site_bring_up(&site);
		address_access(&site, "eth0", numbers[access], 2);
		if (site_close(&site))
			return -1;
	}
	return 0;
}

static int address_network(const struct lab *lab)
{
	struct site site;

	if (site_open(&site, lab->network_namespace))
		return -1;
	site_bring_up(&site);
	if (lab->topology->cluster)
		cluster_address_network(&site, lab->topology);
	return site_close(&site);
}

int lab_address(struct lab *lab)
{
	const struct topology *topology = lab->topology;
	bool routes = !topology->cluster && !topology->isis && needs_routes(topology);
	uint32_t links = 0;

	if (lab->network_namespace && address_network(lab))
		return -1;
	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		if (address_node(lab, i, routes, &links))
			return -1;
		lab_progress(lab, "addresses", i + 1, topology->nodes.count);
	}
	return 0;
}

/*
 * With these routes, programs in the lab need not name an interface. The local device also gets
 * an address of the family that the BFR-prefix is not, so that they can send in both.
 */
int lab_route_multicast(const struct lab *lab, uint32_t node)
{
	struct device_name local = device_name(LOCAL_DEVICE, lab->topology->domain);
	bool v4 = !ip_is_v4(&lab->topology->nodes.at[node].prefix);
	struct ip other = network(v4 ? "198.18.0.0" : "fd00:b1e7::").ip;
	const struct link_end *nic = nic_of(lab, node);
	struct site site;

	if (nic)
		snprintf(local.s, sizeof(local.s), "%s", nic->interface);
	if (site_open(&site, NULL))
		return -1;
	put32(other.byte + 12, get32(other.byte + 12) + node + 1);
	if (site_index_of(&site, local.s)) {
		bool ipv6 = interface_named(&site.interfaces, local.s)->mtu >= 1280;

		site_add_route(&site, network("224.0.0.0/4"), local.s, (struct ip){ 0 });
		if (v4 || ipv6)
			site_add_address(&site, local.s, other, 0);
		if (ipv6)
			site_add_route(&site, network("ff00::/8"), local.s, (struct ip){ 0 });
	}
	return site_close(&site);
}
