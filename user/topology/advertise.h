/* What a router says about itself, whichever protocol carries it. */
#ifndef TOPOLOGY_ADVERTISE_H
#define TOPOLOGY_ADVERTISE_H

#include "topology/model.h"

enum range_kind { RANGE_MPLS, RANGE_NON_MPLS, RANGE_UBIER };

/* The labels or BIFT-ids for one BSL: `first` is for SI 0. U-BIER has only that one. */
struct bier_range {
	enum range_kind kind;
	uint16_t subdomain, bsl, max_si;
	uint32_t first;
	struct ip nexthop; /* the BFR that they belong to; unset: the route's prefix */
};

struct bier_tlv {
	uint16_t subdomain, bfr_id;
};

struct bier_info {
	VECTOR(struct bier_tlv) tlvs;
	VECTOR(struct bier_range) ranges;
	const char *fault; /* why some or all of it was ignored; NULL if nothing was */
};

enum range_kind range_kind_of(const struct subdomain *sd);
/* To be freed. Each range has every SI that there is room for, so that it never has to grow. */
struct bier_info bier_info_of(const struct topology *topology, const struct node *node);
void bier_info_free(struct bier_info *info);
/* Whether it is a unicast address that can be routed to. */
bool can_be_bfr_prefix(const struct ip *ip);

#endif
