/* Reads "subdomains", and indexes the routers of each by BFR-id. */
#include "topology/subdomains.h"

#include <string.h>

#include "topology/value.h"
#include "util/bits.h"

static size_t read_networks(struct value list, struct prefix **out)
{
	size_t count = 0;

	*out = NEW(&list.reader->topology->arena, struct prefix, item_count(&list));
	for (size_t i = 0; i < item_count(&list); i++) {
		struct value one = item(&list, i);
		struct prefix prefix;

		if (!read_prefix(one, &prefix))
			continue;
		if (ip_is_v4(&prefix.ip) || ip_is_multicast(&prefix.ip) ||
		    !prefix_is_network(&prefix))
			(void)complain(one, "expected a unicast IPv6 prefix with no bits set past "
					    "its length, such as fd00:b1:0::/48");
		else
			(*out)[count++] = prefix;
	}
	return count;
}

static void size_bi6(struct subdomain *sd, struct value locators, struct value bsl)
{
	unsigned int length = sd->bi6.locators.at[0].length;
	unsigned int used = length + sd->bi6.function_bits + sd->bi6.argument_bits;

	EACH(locator, sd->bi6.locators)
		if (locator->length != length)
			(void)complain(locators,
				       "%s is not a /%u like the first; give all one length",
				       prefix_text(locator).s, length);
	if (used + (sd->encap == ENCAP_BI6_ADDRESS) > 128) {
		(void)complain(locators, "locator, FUNC and ARG take %u of 128 bits; shorten them",
			       used);
	} else if (sd->encap == ENCAP_BI6_SRH) {
		read_bsls(bsl, true, &sd->bsls);
		if (sd->bsls.count > 1)
			(void)complain(bsl,
				       "a BI6 locator stands for one BitStringLength; give one");
	} else {
		sd->bsls.at[0] = 128 - used;
		if (bsl.json && json_number_value(bsl.json) != sd->bsls.at[0])
			report(bsl.reader->findings, WARNING, &bsl.place,
			       "ignored: the address leaves %u bits; \"bitstring\": \"srh\" allows "
			       "more",
			       sd->bsls.at[0]);
	}
}

static void read_bi6(struct value value, struct value bsl, struct subdomain *sd)
{
	struct value locators;
	struct object bi6;

	if (!object_open(&bi6, &value))
		return;
	locators = required(&bi6, "locators");
	sd->bi6.locators.count = read_networks(locators, &sd->bi6.locators.at);
	sd->bi6.sources.count = read_networks(field(&bi6, "sources"), &sd->bi6.sources.at);
	sd->encap = ENCAP_BI6_ADDRESS + CHOICE(field(&bi6, "bitstring"), "address", "srh");
	sd->bi6.function_bits = integer_or(field(&bi6, "function_bits"), 0, 127, 0);
	sd->bi6.argument_bits = integer_or(field(&bi6, "argument_bits"), 0, 127, 0);
	sd->bi6.reduced = boolean_or(field(&bi6, "reduced"), false);
	if (locators.json && (!item_count(&locators) || item_count(&locators) > MAX_SI + 1))
		(void)complain(locators, "give one prefix per SI: 1 to %d of them", MAX_SI + 1);
	else if (sd->bi6.locators.count)
		size_bi6(sd, locators, bsl);
	object_close(&bi6);
}

/* A YAML library reads `off` as false, and may write it back as `false` or `no`. */
static bool says_no(struct value value)
{
	const char *text = json_string_value(value.json);

	return json_is_false(value.json) ||
	       (text && (same_word(text, "false") || same_word(text, "no")));
}

static void read_subdomain(const struct value *value, struct subdomain *sd)
{
	struct value bsl, bi6, encap, ecmp, mode, adjacencies, fallback;
	struct bsls fallbacks = { 0 };
	struct object object;

	if (!object_open(&object, value))
		return;
	sd->id = integer_or(field(&object, "id"), 0, 255, 0);
	encap = field(&object, "encap");
	if (encap.json)
		sd->encap = CHOICE(encap, "ethernet", "mpls", "bi6");
	ecmp = field(&object, "ecmp");
	sd->ecmp = says_no(ecmp) ? ECMP_OFF :
				   CHOICE(ecmp, "deterministic", "non-deterministic", "off");
	sd->kernel_underlay = CHOICE(field(&object, "underlay"), "topology", "kernel");
	sd->mismatch = CHOICE(field(&object, "mismatch"), "drop", "re-encapsulate", "tunnel");
	sd->ttl = integer_or(field(&object, "ttl"), 1, 255, 0);
	mode = field(&object, "mode");
	sd->te = CHOICE(mode, "bier", "te");
	bsl = field(&object, "bsl");
	bi6 = is_bi6(sd) ? required(&object, "bi6") : field(&object, "bi6");
	adjacencies = field(&object, "adjacencies");
	fallback = field(&object, "fallback_bsl");
	read_bsls(fallback, false, &fallbacks);
	sd->fallback_bsl = fallbacks.at[0];
	if (!is_bi6(sd))
		read_bsls(bsl, false, &sd->bsls);
	if (bi6.json && is_bi6(sd))
		read_bi6(bi6, bsl, sd);
	else if (bi6.json)
		(void)complain(bi6, "this needs \"encap\": \"bi6\" beside it");
	if (adjacencies.json && !sd->te)
		(void)complain(adjacencies, "these need \"mode\": \"te\" beside them");
	if (sd->te && (is_bi6(sd) || sd->bsls.count > 1 || sd->kernel_underlay))
		(void)complain(mode,
			       "BIER-TE takes one BSL, Ethernet or MPLS, and no \"underlay\"");
	if (sd->te && value->reader->topology->cluster)
		(void)complain(mode, "BIER-TE steers packets over links, and \"hosts\" have none; "
				     "remove this, or use \"nodes\" and \"links\"");
	if (sd->fallback_bsl && (sd->te || is_bi6(sd)))
		(void)complain(fallback, "BI6 and BIER-TE have only one BSL; remove this");
	if (sd->encap == ENCAP_BI6_ADDRESS && sd->ecmp == ECMP_NON_DETERMINISTIC)
		(void)complain(
			ecmp,
			"BI6's address form has only deterministic ECMP; use that or \"srh\"");
	object_close(&object);
}

void read_subdomains(struct value list)
{
	struct topology *topology = list.reader->topology;
	/* MPLS is the one encapsulation that has a tunnel over both IPv4 and IPv6. */
	const struct subdomain usual = { .bsls = { { DEFAULT_BSL }, 1 },
					 .encap = topology->cluster || topology->protocol ?
							  ENCAP_MPLS :
							  ENCAP_ETHERNET };
	size_t count = MIN(item_count(&list), 256);

	if (item_count(&list) > count)
		(void)complain(list, "more than 256 sub-domains, which is the limit");
	topology->subdomains.at = NEW(&topology->arena, struct subdomain, count + 1);
	topology->subdomains.at[0] = usual;
	for (size_t i = 0; i < count; i++) {
		struct subdomain *sd = &topology->subdomains.at[i];
		struct value one = item(&list, i);

		*sd = usual;
		read_subdomain(&one, sd);
		if (subdomain_find(topology, sd->id))
			(void)complain(one,
				       "sub-domain %u is defined twice; give each its own \"id\"",
				       sd->id);
		topology->subdomains.count++;
	}
	topology->subdomains.count = MAX(count, 1);
}

/* RFC 8279 section 5: every claimant of a duplicate BFR-id loses it. */
static void assign_bfr_ids(struct topology *topology, struct subdomain *sd,
			   struct findings *findings)
{
	uint32_t *first = NEW(&topology->arena, uint32_t, sd->max_bfr_id + 1);
	bool contested[MAX_BFR_ID + 1] = { false };

	memset(first, 0xFF, (sd->max_bfr_id + 1) * sizeof(*first));
	for (uint32_t i = 0; i < topology->nodes.count; i++) {
		const struct node *node = &topology->nodes.at[i];
		unsigned int id = node_is_bfr(node, sd) ? node_membership(node, sd)->bfr_id : 0;

		if (!id)
			continue;
		if (first[id] == NONE) {
			first[id] = i;
			continue;
		}
		contested[id] = true;
		report(findings, FAULT, AT_KEY(AT_ITEM("nodes", i), "bfr_id"),
		       "duplicate BFR-id %u in sub-domain %u: \"%s\" and \"%s\" receive nothing "
		       "until one gets another",
		       id, sd->id, topology->nodes.at[first[id]].id, node->id);
	}
	for (uint32_t id = 0; id <= sd->max_bfr_id; id++)
		if (contested[id])
			first[id] = NONE;
	sd->node_of = first;
}

void index_subdomains(struct topology *topology, struct findings *findings)
{
	EACH(sd, topology->subdomains) {
		sd->common_bsls = 0xFF;
		EACH(node, topology->nodes) {
			unsigned int codes = 0;

			if (!node_is_bfr(node, sd))
				continue;
			sd->max_bfr_id = MAX(sd->max_bfr_id, node_membership(node, sd)->bfr_id);
			sd->max_bfr_id = MAX(sd->max_bfr_id, node->shared_id);
			EACH(bsl, *node_bsls(node, sd))
				codes |= 1U << bsl_code(*bsl);
			sd->common_bsls &= codes;
			sd->any_bsls |= codes;
		}
		/*
		 * The TTL must outlast the longest path, but a low one ends a passing loop sooner.
		 * A cluster's paths are short, and its packets must not change with the length of
		 * the list.
		 */
		if (!sd->ttl)
			sd->ttl = topology->cluster || topology->nodes.count <= 64 ? 64 : 255;
		assign_bfr_ids(topology, sd, findings);
	}
}
