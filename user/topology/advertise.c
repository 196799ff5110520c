#include "topology/advertise.h"

#include <stdlib.h>

enum range_kind range_kind_of(const struct subdomain *sd)
{
	return sd->encap == ENCAP_MPLS ? RANGE_MPLS : RANGE_NON_MPLS;
}

/* Up to the next range that arrives under the same ethertype. */
static unsigned int room_for_sets(const struct topology *topology, const struct node *node,
				  const struct subdomain *sd, uint32_t first)
{
	uint32_t last = MIN(first + MAX_SI, MAX_BIFT_ID);

	/* The default ranges have room for every SI. */
	if (!node->bift_ids.count)
		return MAX_SI;
	EACH(other, topology->subdomains) {
		if (other->encap != sd->encap || !node_is_bfr(node, other))
			continue;
		EACH(bsl, *node_bsls(node, other)) {
			for (int ubier = node->ubier == UBIER_ONLY; ubier <= !!node->ubier;
			     ubier++) {
				uint32_t next = bift_base(node, other, *bsl, ubier);

				last = next > first ? MIN(last, next - 1) : last;
			}
		}
	}
	return last - first;
}

static void add_range(struct bier_info *info, const struct topology *topology,
		      const struct node *node, const struct subdomain *sd, unsigned int bsl,
		      bool ubier)
{
	uint32_t first = bift_base(node, sd, bsl, ubier);

	*PUSH(info->ranges) =
		(struct bier_range){ .kind = ubier ? RANGE_UBIER : range_kind_of(sd),
				     .subdomain = sd->id,
				     .bsl = bsl,
				     .max_si = ubier ? 0 : room_for_sets(topology, node, sd, first),
				     .first = first };
}

struct bier_info bier_info_of(const struct topology *topology, const struct node *node)
{
	struct bier_info info = { 0 };

	EACH(sd, topology->subdomains) {
		if (!node_is_bfr(node, sd))
			continue;
		*PUSH(info.tlvs) = (struct bier_tlv){ sd->id, node_membership(node, sd)->bfr_id };
		EACH(bsl, *node_bsls(node, sd)) {
			if (node->ubier != UBIER_ONLY)
				add_range(&info, topology, node, sd, *bsl, false);
			if (node->ubier != UBIER_NO)
				add_range(&info, topology, node, sd, *bsl, true);
		}
	}
	return info;
}

void bier_info_free(struct bier_info *info)
{
	free(info->tlvs.at);
	free(info->ranges.at);
	*info = (struct bier_info){ 0 };
}

bool can_be_bfr_prefix(const struct ip *ip)
{
	if (ip_is_multicast(ip) || ip_is_loopback(ip))
		return false;
	if (ip_is_v4(ip))
		return ip_bytes(ip)[0] && get32(ip_bytes(ip)) != UINT32_MAX;
	return ip_is_set(ip) && !ip_is_link_local(ip);
}
