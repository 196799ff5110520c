/*
 * Checks the rules that involve several entries of a file, such as that no two routers share an
 * address. Most come from RFC 8279, 8401 and 8444.
 */
#include "topology/validate.h"

#include <stdlib.h>
#include <string.h>

#include "util/bits.h"

struct first_use {
	const struct link_end *far;
	bool lan;
};

static bool same_port(const struct link_end *a, const struct link_end *b)
{
	return a->node == b->node &&
	       (!a->interface || !b->interface || !strcmp(a->interface, b->interface));
}

/* `used` has the names of the node's interfaces that are in links. */
static void check_access_patterns(const struct topology *topology, const struct node *node,
				  const struct map *used, struct findings *findings)
{
	EACH(entry, node->access) {
		if (!access_is_pattern(*entry))
			continue;
		EACH_VALUE(struct first_use, use, used) {
			const char *name = map_key(use);

			if (strcmp(*entry, name) != 0 && access_matches(*entry, name))
				report(findings, FAULT, AT_KEY(AT_NODE(topology, node), "access"),
				       "\"%s\" matches \"%s\", which is in a link and so cannot "
				       "face "
				       "hosts; narrow the pattern",
				       *entry, name);
		}
	}
}

static void check_node_interfaces(struct topology *topology, uint32_t position,
				  struct findings *findings)
{
	const struct node *node = &topology->nodes.at[position];
	struct map used = { 0 };

	for (int pass = 0; pass < 2; pass++) {
		EACH(arc, node->arcs) {
			struct link *link = &topology->links.at[arc->link];
			struct link_end *end = (struct link_end *)near_end(link, position);
			struct first_use *use;

			if (!end->interface)
				continue;
			use = map_put(&used, end->interface, strlen(end->interface), sizeof(*use),
				      NULL);
			if (!use->far)
				use->far = far_end(link, position);
			use->lan |= !same_port(use->far, far_end(link, position));
			end->lan = use->lan;
		}
	}
	check_access_patterns(topology, node, &used, findings);
	EACH(name, node->access) {
		bool added;

		map_put(&used, *name, strlen(*name), sizeof(struct first_use), &added);
		if (!added)
			report(findings, ERROR, AT_KEY(AT_NODE(topology, node), "access"),
			       "\"%s\" is listed twice, or is in a link too; an interface is "
			       "either inside the domain or outside",
			       *name);
	}
	map_free(&used);
}

void validate_core(const struct node *node, const struct place *place, struct findings *findings)
{
	EACH(name, node->core) {
		bool taken = access_is_pattern(*name);

		EACH(entry, node->access)
			taken |= access_matches(*entry, *name);
		for (const char **other = node->core.at; other < name; other++)
			taken |= !strcmp(*other, *name);
		if (taken)
			report(findings, ERROR, AT_KEY(place, "core"),
			       "\"%s\" is a pattern, is listed twice, or is in \"access\" too; "
			       "name "
			       "each interface once",
			       *name);
	}
}

void validate_interfaces(struct topology *topology, struct findings *findings)
{
	for (uint32_t i = 0; i < topology->nodes.count; i++)
		check_node_interfaces(topology, i, findings);
	EACH(link, topology->links) {
		/* IS-IS finds the neighbours' addresses by itself. */
		if (topology->isis || !link_on_lan(link) ||
		    !topology->nodes.at[link->end[0].node].bier ||
		    !topology->nodes.at[link->end[1].node].bier)
			continue;
		for (int i = topology->directed; i < 2; i++) {
			const char *key = i ? "target" : "source";

			if (!mac_is_set(&link->end[i].mac) && !ip_is_set(&link->end[i].ip))
				report(findings, FAULT,
				       AT_ITEM(topology->links_key, link - topology->links.at),
				       "this link is on a LAN, where broadcast would reach every "
				       "neighbour; add \"%s_mac\" or \"%s_ip\"",
				       key, key);
		}
	}
}

struct id_range {
	uint32_t first, last;
	const struct subdomain *sd;
	unsigned int bsl;
	bool ubier;
};

/* Labels and non-MPLS BIFT-ids arrive under different ethertypes, so they may overlap. */
static int by_first(const void *a, const void *b)
{
	const struct id_range *x = a, *y = b;

	if (x->sd->encap != y->sd->encap)
		return (int)x->sd->encap - (int)y->sd->encap;
	return (int)x->first - (int)y->first;
}

static const char *range_kind(const struct id_range *range)
{
	return range->ubier ? "U-BIER id" : "range";
}

static void check_bift_ids(const struct topology *topology, const struct node *node,
			   const struct place *place, struct findings *findings)
{
	VECTOR(struct id_range) ranges = { 0 };

	EACH(given, node->bift_ids) {
		const struct subdomain *sd = subdomain_find(topology, given->subdomain);

		if (!node_is_bfr(node, sd) || is_bi6(sd) ||
		    !bsls_contain(node_bsls(node, sd), given->bsl) ||
		    node->ubier == (given->ubier ? UBIER_NO : UBIER_ONLY))
			report(findings, WARNING, place,
			       "unused: the node takes no %s packets with BSL %u in sub-domain %u",
			       given->ubier ? "U-BIER" : "BIER", given->bsl, sd->id);
	}
	EACH(sd, topology->subdomains) {
		if (!node_is_bfr(node, sd) || is_bi6(sd))
			continue;
		EACH(bsl, *node_bsls(node, sd)) {
			uint32_t base = bift_base(node, sd, *bsl, false),
				 ubier = bift_base(node, sd, *bsl, true);

			if (node->ubier != UBIER_ONLY || sd->te)
				*PUSH(ranges) =
					(struct id_range){ base, base + set_count(sd, *bsl) - 1, sd,
							   *bsl, false };
			if (node->ubier != UBIER_NO && !sd->te)
				*PUSH(ranges) = (struct id_range){ ubier, ubier, sd, *bsl, true };
		}
	}
	if (ranges.count)
		qsort(ranges.at, ranges.count, sizeof(struct id_range), by_first);
	EACH(range, ranges) {
		const struct id_range *before = range > ranges.at ? range - 1 : NULL;

		if (range->last > MAX_BIFT_ID ||
		    (range->sd->encap == ENCAP_MPLS && range->first < MPLS_FIRST_LABEL))
			report(findings, ERROR, place,
			       "the %s for sub-domain %u and BSL %u is %u to %u; keep it within 20 "
			       "bits, and labels above the reserved 0 to 15",
			       range_kind(range), range->sd->id, range->bsl, range->first,
			       range->last);
		if (before && before->sd->encap == range->sd->encap && before->last >= range->first)
			report(findings, ERROR, place,
			       "the %s for sub-domain %u and BSL %u overlaps the %s for sub-domain "
			       "%u and BSL %u at %u; move one",
			       range_kind(range), range->sd->id, range->bsl, range_kind(before),
			       before->sd->id, before->bsl, range->first);
	}
	free(ranges.at);
}

static void check_prefixes(const struct topology *topology, struct findings *findings)
{
	struct map owners = { 0 };

	EACH(node, topology->nodes) {
		const struct place *place =
			AT_KEY(AT_ITEM("nodes", node - topology->nodes.at), "prefix");
		const struct node **owner;

		if (!ip_is_set(&node->prefix))
			continue;
		owner = map_put(&owners, &node->prefix, sizeof(node->prefix), sizeof(void *), NULL);
		if (*owner)
			report(findings, ERROR, place,
			       "\"%s\" has %s too; give each router its own", (*owner)->id,
			       ip_text(&node->prefix).s);
		*owner = node;
	}
	map_free(&owners);
}

static bool overlap(const struct prefix *a, const struct prefix *b)
{
	return prefix_contains(a, &b->ip) || prefix_contains(b, &a->ip);
}

static void check_locators(const struct topology *topology, struct findings *findings)
{
	bool lengths[2][129] = { [1][128] = true };
	unsigned int distinct[2] = { 0, 1 };
	VECTOR(struct prefix) all = { 0 };

	EACH(sd, topology->subdomains) {
		const struct place *place =
			AT_KEY(AT_ITEM("subdomains", sd - topology->subdomains.at), "bi6");

		EACH(locator, sd->bi6.locators) {
			EACH(other, all)
				if (overlap(locator, other) && findings->count[ERROR] < 100)
					report(findings, ERROR, place,
					       "locator %s overlaps %s; keep them apart",
					       prefix_text(locator).s, prefix_text(other).s);
			*PUSH(all) = *locator;
			distinct[0] += !lengths[0][locator->length];
			lengths[0][locator->length] = true;
		}
		EACH(source, sd->bi6.sources) {
			distinct[1] += !lengths[1][source->length];
			lengths[1][source->length] = true;
		}
	}
	if (MAX(distinct[0], distinct[1]) > MAX_PREFIX_LENGTHS)
		report(findings, ERROR, AT_KEY(NULL, "subdomains"),
		       "locators, or sources, come in more than %d prefix lengths; use fewer",
		       MAX_PREFIX_LENGTHS);
	EACH(node, topology->nodes)
		EACH(locator, all)
			if (prefix_contains(locator, &node->prefix) ||
			    prefix_contains(locator, &node->sid))
				report(findings, ERROR, AT_NODE(topology, node),
				       "its prefix or SID is inside the locator %s; move one",
				       prefix_text(locator).s);
	free(all.at);
}

static void check_lengths(const struct subdomain *sd, const struct place *place,
			  struct findings *findings)
{
	if (is_bi6(sd)) {
		if (sd->bi6.locators.count &&
		    sd->max_bfr_id > sd->bi6.locators.count * sd->bsls.at[0])
			report(findings, ERROR, AT_KEY(place, "bi6"),
			       "BFR-id %u is in SI %u, which has no locator; add locators",
			       sd->max_bfr_id, (sd->max_bfr_id - 1) / sd->bsls.at[0]);
		return;
	}
	for (unsigned int bsl = 64; bsl <= MAX_BSL && !sd->te; bsl *= 2)
		if ((sd->any_bsls >> bsl_code(bsl)) & 1 && set_count(sd, bsl) > MAX_SI + 1)
			report(findings, ERROR, AT_KEY(place, "bsl"),
			       "BFR-id %u needs SI %u at BSL %u, and the highest SI is %d; use a "
			       "longer BSL",
			       sd->max_bfr_id, set_count(sd, bsl) - 1, bsl, MAX_SI);
	if (sd->fallback_bsl && !bsl_compatible(sd, sd->fallback_bsl))
		report(findings, ERROR, AT_KEY(place, "fallback_bsl"),
		       "not every BFR takes BSL %u; add it to their \"bsl\"", sd->fallback_bsl);
}

/*
 * Reports an ingress whose BSL some other BFR does not accept. RFC 8279 section 6.10.1 has it log
 * an error and send all the same, so this never stops `apply`.
 */
static void check_imposition(const struct topology *topology, const struct subdomain *sd,
			     const struct node *node, const struct place *place,
			     struct findings *findings)
{
	unsigned int bsl = node_bsls(node, sd)->at[0];
	bool handled = sd->fallback_bsl || sd->mismatch != MISMATCH_DROP;

	EACH(other, topology->nodes) {
		if (!node_is_bfr(other, sd) || bsls_contain(node_bsls(other, sd), bsl))
			continue;
		report(findings, handled ? WARNING : FAULT, place,
		       "BSL %u fails the compatibility check in sub-domain %u, as \"%s\" does not "
		       "take it; %s",
		       bsl, sd->id, other->id,
		       sd->fallback_bsl ? "the fallback BSL is imposed" :
		       handled		? "\"mismatch\" says what its neighbours do" :
					  "add it there, or set \"fallback_bsl\" or \"mismatch\"");
		return;
	}
}

static bool borders_legacy(const struct topology *topology, const struct subdomain *sd,
			   const struct node *node)
{
	EACH(arc, node->arcs)
		if (!topology->nodes.at[arc->to].bier &&
		    node_membership(&topology->nodes.at[arc->to], sd))
			return true;
	return false;
}

/* Routers that are next to one without BIER must be able to tunnel past it. */
static void check_tunnels(const struct topology *topology, const struct subdomain *sd,
			  struct findings *findings)
{
	const struct node *with_ipv4 = NULL;
	size_t bordering = 0;

	EACH(node, topology->nodes) {
		if (!node_is_bfr(node, sd) || !borders_legacy(topology, sd, node))
			continue;
		bordering++;
		if (tunnel_between(sd, node, node))
			continue;
		if (sd->encap == ENCAP_ETHERNET && ip_is_v4(&node->prefix))
			with_ipv4 = with_ipv4 ? with_ipv4 : node;
		else
			report(findings, WARNING, AT_ITEM("nodes", node - topology->nodes.at),
			       "it cannot tunnel past the router without BIER next to it; give it "
			       "%s",
			       is_bi6(sd)	       ? "an IPv6 \"prefix\"" :
			       sd->encap == ENCAP_MPLS ? "a \"prefix\"" :
							 "a \"prefix\": IPv6, or IPv4 with "
							 "\"encap\": \"mpls\"");
	}
	/* With only one BFR beside them, routers without BIER are a dead end, and lose nothing. */
	if (with_ipv4)
		report(findings, bordering > 1 ? FAULT : WARNING,
		       AT_KEY(AT_ITEM("subdomains", sd - topology->subdomains.at), "encap"),
		       "\"%s\" cannot tunnel past the router without BIER next to it, as only MPLS "
		       "has a tunnel over IPv4; set \"encap\": \"mpls\", as in \"subdomains\": "
		       "[{\"id\": %u, \"encap\": \"mpls\"}]",
		       with_ipv4->id, sd->id);
}

/* Hosts are all of one family, so the first speaks for the rest. */
static void check_host_tunnels(const struct topology *topology, const struct subdomain *sd,
			       struct findings *findings)
{
	if (!tunnel_between(sd, topology->nodes.at, topology->nodes.at))
		report(findings, ERROR,
		       AT_KEY(AT_ITEM("subdomains", sd - topology->subdomains.at), "encap"),
		       "the hosts have IPv4 addresses, and only MPLS has a tunnel over IPv4; set "
		       "\"encap\": \"mpls\", or leave it out");
}

static void check_members(const struct topology *topology, const struct subdomain *sd,
			  struct findings *findings)
{
	const struct node *addressed = NULL;
	unsigned int reported = 0;

	EACH(node, topology->nodes) {
		const struct place *place = AT_NODE(topology, node);
		unsigned int bsl = node_bsls(node, sd)->at[0];
		bool bfer;

		if (!node_is_bfr(node, sd))
			continue;
		bfer = node_membership(node, sd)->bfr_id;
		if (bfer && !bsl_compatible(sd, bsl) && !(reported & 1U << bsl_code(bsl))) {
			reported |= 1U << bsl_code(bsl);
			check_imposition(topology, sd, node, place, findings);
		}
		if (ip_is_set(&node->prefix) && addressed &&
		    ip_is_v4(&node->prefix) != ip_is_v4(&addressed->prefix))
			report(findings, ERROR, AT_KEY(place, "prefix"),
			       "\"%s\" has a prefix of the other family; a sub-domain uses one "
			       "(RFC 8279 section 2)",
			       addressed->id);
		if (ip_is_set(&node->prefix) && !addressed)
			addressed = node;
		if (bfer && sd->kernel_underlay && !ip_is_set(&node->prefix))
			report(findings, ERROR, place,
			       "the kernel underlay finds routers by address; add a \"prefix\"");
	}
}

/* Marks what `start` can be connected with, whatever the links' direction; returns how many. */
static size_t flood(const struct topology *topology, const struct subdomain *sd, uint32_t start,
		    uint32_t *part, uint32_t *queue)
{
	size_t count = 0;

	part[start] = start + 1;
	queue[count++] = start;
	for (size_t i = 0; i < count; i++) {
		EACH(arc, topology->nodes.at[queue[i]].arcs) {
			if (part[arc->to] || !node_membership(&topology->nodes.at[arc->to], sd) ||
			    !link_cost(&topology->links.at[arc->link], queue[i], sd))
				continue;
			part[arc->to] = start + 1;
			queue[count++] = arc->to;
		}
	}
	return count;
}

static void check_connected(const struct topology *topology, const struct subdomain *sd,
			    struct findings *findings)
{
	uint32_t *part = xcalloc(topology->nodes.count, sizeof(*part));
	uint32_t *queue = xcalloc(topology->nodes.count, sizeof(*queue));
	size_t largest = 0;
	uint32_t main_part = 0;

	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		size_t size = !part[i] && node_membership(&topology->nodes.at[i], sd) ?
				      flood(topology, sd, i, part, queue) :
				      0;

		if (size > largest) {
			largest = size;
			main_part = i;
		}
	}
	for (uint32_t i = 0; i < topology->nodes.count; i++)
		if (part[i] && part[i] != main_part + 1)
			report(findings, WARNING, AT_ITEM("nodes", i),
			       "\"%s\" is unreachable from \"%s\" in sub-domain %u; add a link",
			       topology->nodes.at[i].id, topology->nodes.at[main_part].id, sd->id);
	free(queue);
	free(part);
}

void validate_domain(struct topology *topology, struct findings *findings)
{
	check_prefixes(topology, findings);
	check_locators(topology, findings);
	EACH(node, topology->nodes) {
		const struct place *place = AT_ITEM("nodes", node - topology->nodes.at);

		if (node->bift_ids.count)
			check_bift_ids(topology, node, AT_KEY(place, "bift_ids"), findings);
	}
	EACH(sd, topology->subdomains) {
		check_lengths(sd, AT_ITEM("subdomains", sd - topology->subdomains.at), findings);
		check_members(topology, sd, findings);
		(topology->cluster ? check_host_tunnels : check_tunnels)(topology, sd, findings);
		if (!topology->cluster && !topology->protocol && !findings->count[ERROR])
			check_connected(topology, sd, findings);
	}
}
