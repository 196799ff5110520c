#include "topology/learnt.h"

#include <stdlib.h>
#include <string.h>

#include "topology/host_ids.h"

#define SELF(learning) (&(learning)->topology->nodes.at[LEARNT_SELF])

/* What an advertisement offers in one sub-domain, for the BSLs that are in use here. */
struct offer {
	const struct subdomain *sd;
	unsigned int bfr_id;
	struct ip nexthop;
	const struct bier_range *ranges[7][2]; /* beside `bsls`: BIER, U-BIER */
	struct bsls bsls;
};

static void ignore(struct learning *learning, const struct ip *prefix, const char *why)
{
	report(learning->findings, FAULT, NULL, "ignoring some or all of what %s advertises: %s",
	       ip_text(prefix).s, why);
}

static void set_zone(struct learning *learning, struct node *node, const char *zone)
{
	unsigned int *number;

	node->zone = 0;
	node->zone_name = NULL;
	if (!zone || !*zone || !learning->topology->cluster)
		return;
	number = map_put(&learning->zones, zone, strlen(zone), sizeof(*number), NULL);
	*number = *number ? *number : ++learning->topology->zone_count;
	node->zone = *number;
	node->zone_name = arena_text(&learning->topology->arena, zone);
}

const struct node *listed_with(const struct learning *learning, const struct ip *prefix)
{
	const uint32_t *position = map_get(&learning->listed_at, prefix, sizeof(*prefix));

	return position ? &learning->listed.at[*position] : NULL;
}

/* Finds or adds it. The file may give its name. NULL past the limit. */
static struct node *node_with(struct learning *learning, const struct ip *prefix)
{
	struct topology *topology = learning->topology;
	uint32_t *position = map_get(&topology->by_address, prefix, sizeof(*prefix));
	const struct node *listed = listed_with(learning, prefix);
	struct node *node = &topology->nodes.at[position ? *position : topology->nodes.count];

	if (position)
		return node;
	if (topology->nodes.count == learning->room) {
		ignore(learning, prefix, "there are more routers than the limit");
		return NULL;
	}
	position = map_put(&topology->by_address, prefix, sizeof(*prefix), sizeof(*position), NULL);
	*position = topology->nodes.count++;
	*node = (struct node){ .id = arena_text(&topology->arena,
						listed ? listed->id : ip_text(prefix).s),
			       .name = listed ? listed->name : NULL,
			       .prefix = *prefix,
			       .bier = true,
			       .lists_subdomains = true,
			       .place = topology->protocol };
	if (!ip_is_v4(prefix))
		node->sid = *prefix;
	return node;
}

static struct membership *membership_in(struct learning *learning, struct node *node,
					const struct subdomain *sd)
{
	struct topology *topology = learning->topology;

	EACH(membership, node->subdomains)
		if (membership->subdomain == sd->id)
			return membership;
	if (!node->subdomains.at)
		node->subdomains.at =
			NEW(&topology->arena, struct membership, topology->subdomains.count);
	node->subdomains.at[node->subdomains.count].subdomain = sd->id;
	return &node->subdomains.at[node->subdomains.count++];
}

/* A route has a nexthop for each BSL, and the tables have one: the first BSL's is taken. */
static void offer_bsl(struct offer *offer, const struct bier_info *info, unsigned int bsl)
{
	const struct bier_range **found;

	if (bsls_contain(&offer->bsls, bsl))
		return;
	found = offer->ranges[offer->bsls.count];
	EACH(range, info->ranges) {
		bool ubier = range->kind == RANGE_UBIER,
		     first = !offer->bsls.count && !found[!ubier];

		if (range->subdomain != offer->sd->id || range->bsl != bsl ||
		    (!ubier && range->kind != range_kind_of(offer->sd)) ||
		    (!first && !ip_equal(&range->nexthop, &offer->nexthop)) ||
		    (!ubier && offer->bfr_id > (range->max_si + 1U) * bsl))
			continue;
		offer->nexthop = range->nexthop;
		found[ubier] = range;
	}
	if (found[0] || found[1])
		offer->bsls.at[offer->bsls.count++] = bsl;
}

/* Why the offer is of no use, or NULL. */
static const char *judge(const struct learning *learning, const struct offer *offer)
{
	const struct ip *self = &SELF(learning)->prefix, *nexthop = &offer->nexthop;

	if (!offer->bsls.count)
		return "it has no range for its own BFR-id with a BSL and encapsulation in use "
		       "here";
	EACH(range, learning->own.ranges)
		if (range->subdomain == offer->sd->id && range->kind != RANGE_UBIER &&
		    offer->bfr_id > (range->max_si + 1U) * range->bsl)
			return "its BFR-id is in a set that this router has no label for";
	if (ip_is_set(nexthop) &&
	    (!can_be_bfr_prefix(nexthop) || ip_is_v4(nexthop) != ip_is_v4(self) ||
	     ip_equal(nexthop, self) || !learning->allows(learning->topology, nexthop)))
		return "its BIER nexthop is this router, or cannot be a BFR here";
	return NULL;
}

static void add_label(struct learning *learning, struct node *node, const struct subdomain *sd,
		      const struct bier_range *range)
{
	bool ubier = range->kind == RANGE_UBIER;
	size_t count = node->bift_ids.count;
	struct bift_range *more;

	if (range->first == bift_base(node, sd, range->bsl, ubier) &&
	    (ubier || range->max_si == MAX_SI))
		return;
	if (!(count & (count - 1))) {
		more = NEW(&learning->topology->arena, struct bift_range, MAX(2 * count, 1));
		if (count)
			memcpy(more, node->bift_ids.at, count * sizeof(*more));
		node->bift_ids.at = more;
	}
	node->bift_ids.at[node->bift_ids.count++] =
		(struct bift_range){ sd->id, range->bsl, ubier, range->first };
}

/* The first labels that are heard for a router stay. */
static void take_labels(struct learning *learning, struct node *node, const struct offer *offer)
{
	bool first = true, all[2] = { true, true };
	struct membership *membership = membership_in(learning, node, offer->sd);
	uint32_t reach = MAX_BFR_ID;

	if (membership->reach)
		return;
	EACH(other, node->subdomains)
		first &= !other->reach;
	for (size_t i = 0; i < offer->bsls.count; i++) {
		for (int ubier = 0; ubier < 2; ubier++) {
			const struct bier_range *range = offer->ranges[i][ubier];

			all[ubier] &= range != NULL;
			if (range)
				add_label(learning, node, offer->sd, range);
			if (range && !ubier)
				reach = MIN(reach, (range->max_si + 1U) * range->bsl);
		}
	}
	membership->bsls = offer->bsls;
	membership->reach = reach;
	/* A router takes U-BIER everywhere or nowhere, so keep what all its offers have. */
	all[0] &= first || node->ubier != UBIER_ONLY;
	all[1] &= first || node->ubier != UBIER_NO;
	node->ubier = !all[1] ? UBIER_NO : all[0] ? UBIER_ALSO : UBIER_ONLY;
	if (!all[0] && !all[1]) {
		ignore(learning, &node->prefix, "it has BIER for some BSLs and U-BIER for others");
		node->bier = false;
	}
}

/* RFC 9793 section 5: the neighbour is the nexthop, and the route's labels are that router's. */
static void take_offer(struct learning *learning, const struct ip *prefix, const char *zone,
		       const struct offer *offer)
{
	struct node *owner =
		node_with(learning, ip_is_set(&offer->nexthop) ? &offer->nexthop : prefix);
	struct node *node = owner ? node_with(learning, prefix) : NULL;
	struct membership *membership;

	if (!node)
		return;
	take_labels(learning, owner, offer);
	membership = membership_in(learning, node, offer->sd);
	membership->bfr_id = offer->bfr_id;
	membership->through = owner == node ? 0 : owner - learning->topology->nodes.at;
	if (!membership->bsls.count)
		membership->bsls = offer->bsls;
	set_zone(learning, node, zone);
}

void learning_take(struct learning *learning, const struct ip *prefix, const char *zone,
		   const struct bier_info *info)
{
	const struct topology *topology = learning->topology;

	if (info->fault)
		ignore(learning, prefix, info->fault);
	EACH(tlv, info->tlvs) {
		struct offer offer = { .sd = subdomain_find(topology, tlv->subdomain),
				       .bfr_id = tlv->bfr_id };
		const char *why;

		if (!offer.sd || !node_is_bfr(SELF(learning), offer.sd))
			continue;
		EACH(bsl, *node_bsls(SELF(learning), offer.sd))
			offer_bsl(&offer, info, *bsl);
		EACH(bsl, offer.sd->bsls)
			offer_bsl(&offer, info, *bsl);
		why = judge(learning, &offer);
		if (!why)
			take_offer(learning, prefix, zone, &offer);
		else if (!info->fault)
			ignore(learning, prefix, why);
	}
}

bool learning_add_self(struct learning *learning, const struct ip *prefix,
		       const struct node *unlisted, unsigned int spare_id)
{
	const struct node *listed = listed_with(learning, prefix);
	struct node *self = node_with(learning, prefix), named = *self;
	struct node given = listed ? *listed : *unlisted;
	unsigned int id = given.shared_id ?: given.everywhere.bfr_id;

	if (!listed || !learning->topology->cluster)
		given.has_given_id = listed || id;
	if (!given.has_given_id)
		id = spare_id ?: default_bfr_id(prefix);
	given.everywhere.bfr_id = id;
	given.shared_id = 0;
	*self = given;
	self->id = named.id;
	self->prefix = named.prefix;
	self->sid = named.sid;
	self->lists_subdomains = true;
	set_zone(learning, self, given.zone_name);
	EACH(sd, learning->topology->subdomains) {
		struct membership *membership;

		if (given.lists_subdomains)
			break;
		membership = membership_in(learning, self, sd);
		membership->bfr_id = id;
		membership->bsls = given.everywhere.bsls;
	}
	learning->own = bier_info_of(learning->topology, self);
	EACH(range, learning->own.ranges) {
		id = node_membership(self, subdomain_find(learning->topology, range->subdomain))
			     ->bfr_id;
		if (range->kind != RANGE_UBIER && id > (range->max_si + 1U) * range->bsl)
			report(learning->findings, ERROR,
			       AT_KEY(NULL, learning->topology->protocol),
			       "BFR-id %u is past the last set at BSL %u; use a longer BSL, or "
			       "give "
			       "this host a lower \"bfr_id\"",
			       id, range->bsl);
	}
	return !learning->findings->count[ERROR];
}

/* RFC 8279 section 5: a router does not start to advertise a BFR-id that another has. */
static void yield_taken_ids(struct learning *learning, const uint16_t claimed[256])
{
	EACH(own, SELF(learning)->subdomains) {
		const struct subdomain *sd = subdomain_find(learning->topology, own->subdomain);

		EACH(node, learning->topology->nodes) {
			if (!own->bfr_id || own->bfr_id == claimed[sd->id] ||
			    node == SELF(learning) || !node_is_bfr(node, sd) ||
			    node_membership(node, sd)->bfr_id != own->bfr_id)
				continue;
			report(learning->findings, FAULT, NULL,
			       "%s already advertises BFR-id %u in sub-domain %u, so this router "
			       "goes without one until it is free or \"bfr_id\" gives another",
			       ip_text(&node->prefix).s, own->bfr_id, sd->id);
			own->bfr_id = 0;
		}
	}
}

/* The file's names come to stand for the new positions; those of absent routers go. */
static void move_names(struct learning *learning, struct map *names)
{
	EACH_VALUE(uint32_t, position, names) {
		const uint32_t *now =
			*position >= AMBIGUOUS ?
				NULL :
				map_get(&learning->topology->by_address,
					&learning->listed.at[*position].prefix, sizeof(struct ip));

		if (now)
			*position = *now;
		else
			map_remove(names, position);
	}
}

void learning_start(struct learning *learning, bool listed, size_t room)
{
	struct topology *topology = learning->topology;

	topology->learnt = true;
	topology->holders = NULL;
	learning->listed.at = topology->nodes.at;
	learning->listed.count = listed ? topology->nodes.count : 0;
	EACH(node, learning->listed)
		*(uint32_t *)map_put(&learning->listed_at, &node->prefix, sizeof(node->prefix),
				     sizeof(uint32_t), NULL) = node - learning->listed.at;
	learning->room = room;
	topology->nodes.at = NEW(&topology->arena, struct node, learning->room + 1);
	topology->nodes.count = topology->zone_count = 0;
	map_free(&topology->by_address);
}

void learning_finish(struct learning *learning, const uint16_t claimed[256])
{
	struct topology *topology = learning->topology;

	yield_taken_ids(learning, claimed);
	move_names(learning, &topology->by_id);
	move_names(learning, &topology->by_name);
	/* As the hosts of a list have it. */
	EACH(node, topology->nodes) {
		if (topology->subdomains.count == 1 && node->subdomains.count) {
			struct bsls *bsls = &node->subdomains.at->bsls;

			if (!memcmp(bsls, &topology->subdomains.at->bsls, sizeof(*bsls)))
				*bsls = (struct bsls){ 0 };
			node->everywhere = node->subdomains.at[0];
			node->lists_subdomains = false;
		}
	}
	bier_info_free(&learning->own);
	map_free(&learning->listed_at);
	map_free(&learning->zones);
}

void narrow_flow(struct topology *topology, struct flow *flow, struct node_list *ingresses,
		 bool to_all)
{
	bool enters_here = false, ends_here = to_all;
	size_t kept = 0;

	EACH(node, flow->receivers)
		ends_here |= *node == LEARNT_SELF;
	if (ends_here && flow->proto <= PROTO_ETHERNET)
		topology->payloads_from_others |= 1U << flow->proto;
	EACH(node, *ingresses)
		enters_here |= *node == LEARNT_SELF;
	ingresses->count = enters_here && node_bfr_id(topology, LEARNT_SELF, flow->subdomain);
	if (ingresses->count)
		ingresses->at[0] = LEARNT_SELF;
	EACH(node, flow->receivers)
		if (node_bfr_id(topology, *node, flow->subdomain))
			flow->receivers.at[kept++] = *node;
	flow->receivers.count = kept;
}
