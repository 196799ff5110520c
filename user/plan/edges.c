#include "plan/edges.h"

#include <stdlib.h>
#include <string.h>

#include "topology/networks.h"
#include "util/packet.h"

struct edge *edge_on(const struct edges *edges, unsigned int ifindex)
{
	const unsigned int *number = map_get(&edges->numbers, &ifindex, sizeof(ifindex));

	return number ? &edges->at[*number] : NULL;
}

void edges_put(struct edges *edges, unsigned int number, const struct edge *edge)
{
	unsigned int *before;

	while (edges->count <= number)
		(void)PUSH(*edges);
	before = map_get(&edges->numbers, &edges->at[number].ifindex, sizeof(edge->ifindex));
	if (before)
		map_remove(&edges->numbers, before);
	edges->at[number] = *edge;
	if (edge->ifindex)
		*(unsigned int *)map_put(&edges->numbers, &edge->ifindex, sizeof(edge->ifindex),
					 sizeof(number), NULL) = number;
}

unsigned int edges_vacancy(const struct edges *edges)
{
	unsigned int number = 1;

	while (number < edges->count && edges->at[number].ifindex)
		number++;
	return number;
}

const char *edges_network(const struct edges *edges, uint32_t network)
{
	EACH(edge, *edges)
		if (edge->ifindex && edge->network == network)
			return edge->network_name;
	return NULL;
}

bool edges_alike(const struct edges *a, const struct edges *b)
{
	for (size_t i = 0; i < a->count && i < b->count; i++)
		if (a->at[i].ifindex != b->at[i].ifindex || a->at[i].network != b->at[i].network)
			return false;
	return map_count(&a->numbers) == map_count(&b->numbers);
}

void audience_add(struct audience *audience, unsigned int number, bool router)
{
	audience->word[number / 64].link |= 1ULL << number % 64;
	audience->word[number / 64].router |= (uint64_t)router << number % 64;
	audience->words = MAX(audience->words, number / 64 + 1);
}

void edges_configure(const struct edges *edges, struct config *config)
{
	config->default_network = (struct audience){ 0 };
	config->edge_count = edges->count;
	if (edges->count)
		memcpy(config->edge, edges->at, sizeof(config->edge));
	for (unsigned int number = 1; number < edges->count; number++) {
		const struct edge *edge = &edges->at[number];

		if (edge->ifindex && !edge->network && !edge->standby)
			audience_add(&config->default_network, number, !edge->switched);
	}
}

void edges_copy(struct edges *to, const struct edges *from)
{
	edges_free(to);
	EACH(edge, *from)
		edges_put(to, edge - from->at, edge);
}

void edges_free(struct edges *edges)
{
	free(edges->at);
	map_free(&edges->numbers);
	*edges = (struct edges){ 0 };
}

struct edge edge_of(const struct machine *machine, const struct interface *interface)
{
	struct edge edge = { .ifindex = interface->index,
			     .mtu = interface->mtu,
			     .switched = switched_by(machine, interface) != NULL };
	struct ip v4 = dummy_source(&(struct ip){ { [10] = 0xFF, 0xFF } }),
		  v6 = dummy_source(&(struct ip){ 0 });

	for (size_t i = machine->addresses.count; i--;) {
		const struct address *address = &machine->addresses.at[i];
		const struct ip *ip = &address->prefix.ip;

		if (address->index == interface->index && (ip_is_v4(ip) || ip_is_link_local(ip)))
			*(ip_is_v4(ip) ? &v4 : &v6) = *ip;
	}
	memcpy(edge.mac, &interface->mac, sizeof(edge.mac));
	memcpy(&edge.ipv4, ip_bytes(&v4), sizeof(edge.ipv4));
	memcpy(edge.ipv6, &v6, sizeof(edge.ipv6));
	snprintf(edge.name, sizeof(edge.name), "%s", interface->name);
	return edge;
}

const char *access_network(const struct interface *interface, const struct node *node, size_t entry)
{
	if (node->access_networks[entry])
		return node->access_networks[entry];
	if (strncmp(interface->alias, NETWORK_ALIAS, strlen(NETWORK_ALIAS)) != 0)
		return "";
	/* An alias that was meant to name one must not lead to the default network. */
	return interface->alias[strlen(NETWORK_ALIAS)] ? interface->alias + strlen(NETWORK_ALIAS) :
							 interface->alias;
}

struct edge access_edge(const struct machine *machine, const struct interface *interface,
			const struct node *node, size_t entry)
{
	struct edge edge = edge_of(machine, interface);

	for (size_t i = 0; node->access_boundaries[entry] && i <= entry; i++)
		edge.boundary += node->access_boundaries[i] != NULL;
	edge.matched = access_is_pattern(node->access.at[entry]);
	snprintf(edge.network_name, sizeof(edge.network_name), "%.*s", MAX_NETWORK_NAME,
		 access_network(interface, node, entry));
	edge.network = network_number(edge.network_name);
	return edge;
}

uint32_t access_pattern(const struct node *node, const char *interface)
{
	EACH(entry, node->access)
		if (access_is_pattern(*entry) && access_matches(*entry, interface))
			return entry - node->access.at;
	return NONE;
}

const struct boundary *access_boundary(const struct node *node, unsigned int number)
{
	for (size_t i = 0; number && i < node->access.count; i++)
		if (node->access_boundaries[i] && !--number)
			return node->access_boundaries[i];
	return NULL;
}
