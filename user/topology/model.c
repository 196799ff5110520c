/* Answers questions about a topology that has been read, such as which BFR-id a node has. */
#include "topology/model.h"

#include <fnmatch.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "util/bits.h"

uint32_t node_find(const struct topology *topology, const char *text)
{
	const uint32_t *found = map_get(&topology->by_id, text, strlen(text));
	struct ip address;

	if (!found)
		found = map_get(&topology->by_name, text, strlen(text));
	if (!found && (topology->cluster || topology->learnt) && ip_parse(text, &address))
		found = map_get(&topology->by_address, &address, sizeof(address));
	return found ? *found : NONE;
}

void node_add_name(struct topology *topology, const char *name, uint32_t node)
{
	bool added;
	uint32_t *owner = map_put(&topology->by_name, name, strlen(name), sizeof(*owner), &added);

	*owner = added || *owner == node ? node : AMBIGUOUS;
}

uint32_t hash_text(uint32_t hash, const char *text)
{
	while (*text)
		hash = mix32(hash + (unsigned char)*text++);
	return hash;
}

const char *node_shown(const struct node *node)
{
	return node->name ? node->name : node->id;
}

const struct subdomain *subdomain_find(const struct topology *topology, unsigned int id)
{
	EACH(sd, topology->subdomains)
		if (sd->id == id)
			return sd;
	return NULL;
}

bool access_is_pattern(const char *entry)
{
	return strpbrk(entry, "*?[");
}

bool access_matches(const char *entry, const char *interface)
{
	return !strcmp(entry, interface) || !fnmatch(entry, interface, FNM_NOESCAPE);
}

bool node_has_access(const struct topology *topology, uint32_t node, const char *interface)
{
	EACH(arc, topology->nodes.at[node].arcs) {
		const char *name = near_end(&topology->links.at[arc->link], node)->interface;

		if (name && !strcmp(name, interface))
			return false;
	}
	EACH(entry, topology->nodes.at[node].access)
		if (access_matches(*entry, interface))
			return true;
	return false;
}

const struct membership *node_membership(const struct node *node, const struct subdomain *sd)
{
	if (!node->lists_subdomains)
		return &node->everywhere;
	EACH(membership, node->subdomains)
		if (membership->subdomain == sd->id)
			return membership;
	return NULL;
}

bool node_is_bfr(const struct node *node, const struct subdomain *sd)
{
	const struct membership *membership = node->bier ? node_membership(node, sd) : NULL;

	return membership && !membership->passed_by;
}

unsigned int node_bfr_id(const struct topology *topology, uint32_t node, const struct subdomain *sd)
{
	const struct membership *membership = node_membership(&topology->nodes.at[node], sd);

	if (!membership || membership->bfr_id > sd->max_bfr_id)
		return 0;
	return sd->node_of[membership->bfr_id] == node ? membership->bfr_id : 0;
}

const struct bsls *node_bsls(const struct node *node, const struct subdomain *sd)
{
	const struct membership *membership = node_membership(node, sd);

	return membership && membership->bsls.count && !is_bi6(sd) && !sd->te ? &membership->bsls :
										&sd->bsls;
}

/* Without a source: whether it allows the group from some source. */
bool boundary_allows(const struct boundary *boundary, enum direction direction,
		     const struct ip *group, const struct ip *source)
{
	if (!boundary || !boundary->restricts[direction])
		return true;
	EACH(range, boundary->allowed[direction])
		if (prefix_contains(&range->group, group) &&
		    (!ip_is_set(source) || prefix_contains(&range->source, source)))
			return true;
	return false;
}

bool bsls_contain(const struct bsls *bsls, unsigned int bsl)
{
	for (unsigned int i = 0; i < bsls->count; i++)
		if (bsls->at[i] == bsl)
			return true;
	return false;
}

bool bsl_compatible(const struct subdomain *sd, unsigned int bsl)
{
	return (sd->common_bsls >> bsl_code(bsl)) & 1;
}

unsigned int imposed_bsl(const struct node *node, const struct subdomain *sd)
{
	unsigned int bsl = node_bsls(node, sd)->at[0];

	return sd->fallback_bsl && !bsl_compatible(sd, bsl) ? sd->fallback_bsl : bsl;
}

uint32_t bift_base(const struct node *node, const struct subdomain *sd, unsigned int bsl,
		   bool ubier)
{
	EACH(range, node->bift_ids)
		if (range->subdomain == sd->id && range->bsl == bsl && range->ubier == ubier)
			return range->base;
	return default_bift_id(bsl_code(bsl), ubier, sd->id);
}

unsigned int set_count(const struct subdomain *sd, unsigned int bsl)
{
	uint32_t highest = sd->te ? 1 : MAX(sd->max_bfr_id, 1);

	if (is_bi6(sd))
		return sd->bi6.locators.count;
	EACH(adjacency, sd->adjacencies)
		highest = MAX(highest, adjacency->bit);
	return (highest - 1) / bsl + 1;
}

struct form form_of(const struct subdomain *sd, unsigned int bsl)
{
	if (sd->encap == ENCAP_BI6_ADDRESS)
		return (struct form){ bsl, 2, sd->bi6.function_bits + sd->bi6.argument_bits };
	return (struct form){ bsl, bsl / 64, 0 };
}

bool is_bi6(const struct subdomain *sd)
{
	return sd->encap >= ENCAP_BI6_ADDRESS;
}

enum tunnel tunnel_between(const struct subdomain *sd, const struct node *from,
			   const struct node *to)
{
	if (is_bi6(sd))
		return ip_is_set(&to->sid) ? TUNNEL_SIDS : TUNNEL_NONE;
	if (!ip_is_set(&from->prefix) || !ip_is_set(&to->prefix) ||
	    ip_is_v4(&from->prefix) != ip_is_v4(&to->prefix))
		return TUNNEL_NONE;
	if (sd->encap == ENCAP_MPLS)
		return ip_is_v4(&to->prefix) ? TUNNEL_UDP4 : TUNNEL_UDP6;
	return ip_is_v4(&to->prefix) ? TUNNEL_NONE : TUNNEL_BIERIN6;
}

/*
 * Costs are counted in billionths, so that 0.1 + 0.2 ties with 0.3, and then shifted left by 20
 * bits. A link of cost 0 gets the value 1: a path of MAX_NODES such links is still cheaper than one
 * billionth, yet each hop brings a packet strictly nearer, so it cannot loop.
 */
cost_t cost_of(double value)
{
	double whole = floor(value);
	cost_t billionths = (cost_t)whole * 1000000000 + (cost_t)llround((value - whole) * 1e9);

	return billionths ? billionths << 20 : 1;
}

cost_t link_cost(const struct link *link, uint32_t from, const struct subdomain *sd)
{
	cost_t usual = link->cost[link->end[0].node != from];

	if (!link->lists_subdomains || !sd)
		return usual;
	EACH(listed, link->subdomains)
		if (listed->subdomain == sd->id)
			return listed->cost ? listed->cost : usual;
	return 0;
}

void topology_free(struct topology *topology)
{
	if (!topology)
		return;
	map_free(&topology->by_id);
	map_free(&topology->by_name);
	map_free(&topology->by_address);
	arena_free(&topology->arena);
	free(topology);
}
