#include "bgp/attribute.h"

#include <stdlib.h>
#include <string.h>

#include "util/bits.h"
#include "wire.h"

#define MALFORMED "its BIER attribute is malformed"

enum tlv_type { TLV_BIER = 1, TLV_MPLS, TLV_NON_MPLS, TLV_NEXTHOP };

struct tlv {
	unsigned int type;
	struct bytes value;
};

/* What one BIER TLV has said so far, by enum range_kind. */
struct tally {
	unsigned int bsl_codes[3]; /* as bits */
	bool spoilt[3];
};

/* At the end of a list, and at a TLV that overruns it; only the first leaves it empty. */
static bool next_tlv(struct bytes *list, struct tlv *out)
{
	struct bytes rest = *list, head;

	if (!bytes_take(&rest, 4, &head) || !bytes_take(&rest, get16(head.at + 2), &out->value))
		return false;
	out->type = get16(head.at);
	*list = rest;
	return true;
}

/* Also checks that the sub-TLVs' lengths add up. Leaves `out` alone if there is no nexthop. */
static bool find_nexthop(struct bytes list, struct ip *out)
{
	bool found = false;
	struct tlv tlv;

	while (next_tlv(&list, &tlv)) {
		if (tlv.type != TLV_NEXTHOP)
			continue;
		if (found || (tlv.value.size != 4 && tlv.value.size != 16))
			return false;
		found = true;
		*out = ip_from(tlv.value.at, tlv.value.size);
	}
	return !list.size;
}

/* `word` is Max SI [8], BSL code [4], first label [20]. `range` has the other fields. */
static void add_range(struct bier_info *out, struct bier_range range, uint32_t word,
		      struct tally *tally)
{
	unsigned int code = (word >> 20) & 0xF;

	range.max_si = range.kind == RANGE_UBIER ? 0 : word >> 24;
	range.first = word & MAX_BIFT_ID;
	if (tally->bsl_codes[range.kind] & 1U << code) {
		tally->spoilt[range.kind] = true;
		out->fault = "it advertises a BSL twice in one sub-domain";
	}
	tally->bsl_codes[range.kind] |= 1U << code;
	if (code < 1 || code > 7) {
		out->fault = "it advertises a BSL code that stands for no length";
	} else if (range.first + range.max_si > MAX_BIFT_ID) {
		out->fault = "a range of its labels or BIFT-ids passes 20 bits";
	} else if (range.kind != RANGE_NON_MPLS && range.first < MPLS_FIRST_LABEL) {
		out->fault = "it advertises a reserved label";
	} else {
		range.bsl = 32U << code;
		*PUSH(out->ranges) = range;
	}
}

static void drop_ranges(struct bier_info *out, size_t from, const bool kinds[3])
{
	size_t kept = from;

	for (size_t i = from; i < out->ranges.count; i++)
		if (!kinds[out->ranges.at[i].kind])
			out->ranges.at[kept++] = out->ranges.at[i];
	out->ranges.count = kept;
}

/* The U-BIER draft, section 4: one label for each BSL, and no label for two. */
static bool parse_ubier(struct bytes value, struct bier_range range, struct bier_info *out,
			struct tally *tally)
{
	size_t first = out->ranges.count;
	struct bytes word;

	range.kind = RANGE_UBIER;
	while (!tally->spoilt[RANGE_UBIER] && bytes_take(&value, 4, &word)) {
		for (size_t i = first; i < out->ranges.count; i++) {
			if (out->ranges.at[i].first == (get32(word.at) & MAX_BIFT_ID)) {
				tally->spoilt[RANGE_UBIER] = true;
				out->fault = "it advertises one U-BIER label twice";
			}
		}
		add_range(out, range, get32(word.at), tally);
	}
	return value.size % 4 == 0;
}

static bool parse_encapsulation(struct tlv tlv, struct bier_range range, struct bier_info *out,
				struct tally *tally)
{
	struct bytes word;

	range.kind = tlv.type == TLV_MPLS ? RANGE_MPLS : RANGE_NON_MPLS;
	if (!bytes_take(&tlv.value, 4, &word) || !find_nexthop(tlv.value, &range.nexthop))
		return false;
	add_range(out, range, get32(word.at), tally);
	return true;
}

static bool parse_bier_tlv(struct bytes value, unsigned int ubier_type, struct bier_info *out)
{
	size_t first = out->ranges.count;
	struct bier_range range = { 0 };
	struct tally tally = { 0 };
	struct bytes head;
	struct tlv tlv;

	if (!bytes_take(&value, 4, &head) || !find_nexthop(value, &range.nexthop))
		return false;
	range.subdomain = head.at[0];
	while (next_tlv(&value, &tlv)) {
		if ((tlv.type == TLV_MPLS || tlv.type == TLV_NON_MPLS) &&
		    !parse_encapsulation(tlv, range, out, &tally))
			return false;
		if (tlv.type == ubier_type && !parse_ubier(tlv.value, range, out, &tally))
			return false;
	}
	/* A repeated BSL costs the whole TLV in section 3.2, but only the MPLS part in 3.1. */
	if (tally.spoilt[RANGE_NON_MPLS]) {
		out->ranges.count = first;
		return true;
	}
	drop_ranges(out, first, tally.spoilt);
	*PUSH(out->tlvs) = (struct bier_tlv){ range.subdomain, get16(head.at + 1) };
	return true;
}

static int by_owner_then_first(const void *a, const void *b)
{
	const struct bier_range *x = a, *y = b;
	int order = memcmp(&x->nexthop, &y->nexthop, sizeof(x->nexthop));

	if (x->kind != y->kind)
		return (int)x->kind - (int)y->kind;
	return order ? order : (int)x->first - (int)y->first;
}

/* Sections 3.1 and 3.2: an overlap costs all the ranges of that encapsulation. */
static void drop_overlaps(struct bier_info *out)
{
	bool overlap[3] = { false };

	if (out->ranges.count < 2)
		return;
	qsort(out->ranges.at, out->ranges.count, sizeof(struct bier_range), by_owner_then_first);
	for (size_t i = 1; i < out->ranges.count; i++) {
		const struct bier_range *range = &out->ranges.at[i], *before = range - 1;

		if (before->kind == range->kind && ip_equal(&before->nexthop, &range->nexthop) &&
		    before->first + before->max_si >= range->first) {
			overlap[range->kind] = true;
			out->fault = "its ranges of labels or BIFT-ids overlap";
		}
	}
	drop_ranges(out, 0, overlap);
}

/* Why the whole attribute is to be ignored, or NULL. */
static const char *parse_tlvs(struct bytes list, unsigned int ubier_type, struct bier_info *out)
{
	bool seen[256] = { false };
	struct tlv tlv;

	if (!list.size)
		return MALFORMED;
	while (next_tlv(&list, &tlv)) {
		if (tlv.type != TLV_BIER)
			continue;
		if (!parse_bier_tlv(tlv.value, ubier_type, out))
			return MALFORMED;
		if (seen[tlv.value.at[0]])
			return "it advertises a sub-domain twice";
		seen[tlv.value.at[0]] = true;
	}
	return list.size ? MALFORMED : NULL;
}

void bier_attribute_parse(struct bytes value, unsigned int ubier_type, struct bier_info *out)
{
	const char *fault;

	*out = (struct bier_info){ 0 };
	fault = parse_tlvs(value, ubier_type, out);
	if (fault) {
		out->tlvs.count = out->ranges.count = 0;
		out->fault = fault;
	}
	drop_overlaps(out);
}

/* Returns where the value starts, for bgp_set_length(). */
static size_t start_tlv(struct bgp_writer *writer, unsigned int type)
{
	bgp_put_number(writer, type << 16, 4);
	return writer->size;
}

static void put_range(struct bgp_writer *writer, const struct bier_range *range)
{
	bgp_put_number(writer,
		       (uint32_t)range->max_si << 24 | bsl_code(range->bsl) << 20 | range->first,
		       4);
}

static void write_sub_tlvs(struct bgp_writer *writer, const struct bier_info *attribute,
			   unsigned int subdomain, unsigned int ubier_type)
{
	size_t start, ubier = 0;

	EACH(range, attribute->ranges) {
		if (range->subdomain != subdomain || range->kind == RANGE_UBIER)
			continue;
		start = start_tlv(writer, range->kind == RANGE_MPLS ? TLV_MPLS : TLV_NON_MPLS);
		put_range(writer, range);
		bgp_set_length(writer, start);
	}
	EACH(range, attribute->ranges) {
		if (range->subdomain != subdomain || range->kind != RANGE_UBIER)
			continue;
		ubier = ubier ? ubier : start_tlv(writer, ubier_type);
		put_range(writer, range);
		bgp_set_length(writer, ubier);
	}
}

void bier_attribute_write(struct bgp_writer *writer, const struct bier_info *attribute,
			  unsigned int ubier_type)
{
	EACH(tlv, attribute->tlvs) {
		size_t start = start_tlv(writer, TLV_BIER);

		bgp_put_number(writer, (uint32_t)tlv->subdomain << 24 | tlv->bfr_id << 8, 4);
		write_sub_tlvs(writer, attribute, tlv->subdomain, ubier_type);
		bgp_set_length(writer, start);
	}
}
