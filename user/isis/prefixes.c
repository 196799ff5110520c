#include "isis/prefixes.h"

#include <stdlib.h>
#include <string.h>

#include "util/bits.h"

#define LEAKED_DOWN 0x80
#define HAS_SUB_TLVS(v4) ((v4) ? 0x40 : 0x20)
#define SUB_TLV_FLAGS 4 /* RFC 7794 */
#define FLAG_READVERTISED 0x40
#define FLAG_NODE 0x20
#define SUB_TLV_BIER 32
#define BIER_HEAD 5

static bool take_prefix(struct bytes *list, bool v4, struct lsp_prefix *out)
{
	size_t size = v4 ? 4 : 16, length;
	struct bytes head, address, count;
	uint8_t bytes[16] = { 0 };

	if (!bytes_take(list, v4 ? 5 : 6, &head))
		return false;
	length = v4 ? head.at[4] & 0x3F : head.at[5];
	if (length > 8 * size || !bytes_take(list, (length + 7) / 8, &address))
		return false;
	memcpy(bytes, address.at, address.size);
	if (length % 8)
		bytes[length / 8] &= 0xFF00 >> length % 8;
	out->prefix = (struct prefix){ ip_from(bytes, size), length + 128 - 8 * size };
	out->metric = get32(head.at);
	out->leaked_down = head.at[4] & LEAKED_DOWN;
	out->sub_tlvs = (struct bytes){ 0 };
	return !(head.at[4] & HAS_SUB_TLVS(v4)) ||
	       (bytes_take(list, 1, &count) && bytes_take(list, count.at[0], &out->sub_tlvs));
}

void prefixes_read(struct bytes tlvs, struct lsp_prefixes *out)
{
	EACH_TLV(tlv, tlvs) {
		bool multi = tlv.type == TLV_MT_IPV4_PREFIXES || tlv.type == TLV_MT_IPV6_PREFIXES,
		     v4 = tlv.type == TLV_IPV4_PREFIXES || tlv.type == TLV_MT_IPV4_PREFIXES;
		struct lsp_prefix entry = { 0 };
		struct bytes field;

		while ((tlv.type == TLV_IPV4_ADDRESSES || tlv.type == TLV_IPV6_ADDRESSES) &&
		       bytes_take(&tlv.value, tlv.type == TLV_IPV4_ADDRESSES ? 4 : 16, &field))
			*PUSH(out->addresses) = ip_from(field.at, field.size);
		if (multi && bytes_take(&tlv.value, 2, &field))
			entry.topology = get16(field.at) & 0xFFF;
		while ((multi || v4 || tlv.type == TLV_IPV6_PREFIXES) &&
		       take_prefix(&tlv.value, v4, &entry))
			if (ip_is_v4(&entry.prefix.ip) == v4)
				*PUSH(out->list) = entry;
	}
}

void put_address(struct pdu_writer *writer, const struct ip *address)
{
	tlv_extend(writer, ip_is_v4(address) ? TLV_IPV4_ADDRESSES : TLV_IPV6_ADDRESSES,
		   ip_size(address));
	pdu_put(writer, ip_bytes(address), ip_size(address));
}

static size_t length_of(const struct prefix *prefix)
{
	return prefix->length + 8 * ip_size(&prefix->ip) - 128;
}

size_t prefix_size(const struct lsp_prefix *entry)
{
	return (ip_is_v4(&entry->prefix.ip) ? 5 : 6) + (length_of(&entry->prefix) + 7) / 8 +
	       !!entry->sub_tlvs.size + entry->sub_tlvs.size;
}

void prefix_write(struct pdu_writer *writer, const struct lsp_prefix *entry)
{
	bool v4 = ip_is_v4(&entry->prefix.ip);
	size_t length = length_of(&entry->prefix),
	       flags = entry->sub_tlvs.size ? HAS_SUB_TLVS(v4) : 0;

	tlv_extend(writer, v4 ? TLV_IPV4_PREFIXES : TLV_IPV6_PREFIXES, prefix_size(entry));
	pdu_put_number(writer, entry->metric, 4);
	pdu_put_number(writer, v4 ? flags | length : flags << 8 | length, v4 ? 1 : 2);
	pdu_put(writer, ip_bytes(&entry->prefix.ip), (length + 7) / 8);
	pdu_put_number(writer, entry->sub_tlvs.size, !!entry->sub_tlvs.size);
	pdu_put(writer, entry->sub_tlvs.at, entry->sub_tlvs.size);
}

static bool has_bier(const struct lsp_prefix *entry)
{
	EACH_TLV(tlv, entry->sub_tlvs)
		if (tlv.type == SUB_TLV_BIER)
			return true;
	return false;
}

/* RFC 8401 section 4.2. Why it cannot be the router's BFR-prefix, or NULL. */
static const char *judge_prefix(const struct lsp_prefix *entry)
{
	bool its_own = !entry->leaked_down;

	EACH_TLV(tlv, entry->sub_tlvs)
		if (tlv.type == SUB_TLV_FLAGS)
			its_own &= tlv.value.size &&
				   (tlv.value.at[0] & (FLAG_NODE | FLAG_READVERTISED)) == FLAG_NODE;
	if (entry->prefix.length != 128 || !can_be_bfr_prefix(&entry->prefix.ip))
		return "its BIER sub-TLV is not on a unicast host prefix";
	if (!tlvs_add_up(entry->sub_tlvs))
		return "the lengths of its sub-TLVs do not add up";
	return its_own ? NULL : "its prefix is marked as leaked, or as no node's address";
}

/* A border router's LSP may have other routers' BFR-prefixes beside its own. */
static struct ip choose_prefix(const struct lsp_prefixes *prefixes, bool v4)
{
	struct ip chosen = { 0 };

	EACH(entry, prefixes->list) {
		if (!has_bier(entry) || ip_is_v4(&entry->prefix.ip) != v4 || judge_prefix(entry))
			continue;
		EACH(address, prefixes->addresses)
			if (ip_equal(address, &entry->prefix.ip))
				return *address;
		chosen = ip_is_set(&chosen) ? chosen : entry->prefix.ip;
	}
	return chosen;
}

/* Both kinds have 32 bits: Max SI or reserved [8], BSL code [4], label [20]. */
static struct bier_range range_at(const uint8_t *at, enum range_kind kind, unsigned int subdomain)
{
	unsigned int code = at[1] >> 4;

	return (struct bier_range){ kind, subdomain, code && code <= 7 ? 32U << code : 0,
				    kind == RANGE_UBIER ? 0 : at[0],
				    .first = get32(at) & MAX_BIFT_ID };
}

/* Adds the usable ranges of one kind. False, with none added, if a BSL or U-BIER label repeats. */
static bool read_ranges(struct bytes sub_sub_tlvs, unsigned int type, unsigned int subdomain,
			struct bier_info *out)
{
	enum range_kind kind = type == MPLS_SUB_SUB_TLV ? RANGE_MPLS : RANGE_UBIER;
	size_t before = out->ranges.count;
	unsigned int seen = 0;
	bool repeats = false;
	struct bytes field;

	EACH_TLV(tlv, sub_sub_tlvs) {
		if (tlv.type == type &&
		    (kind == RANGE_MPLS ? tlv.value.size != 4 : tlv.value.size % 4)) {
			out->fault = "an encapsulation has the wrong length";
			continue;
		}
		while (tlv.type == type && bytes_take(&tlv.value, 4, &field)) {
			struct bier_range range = range_at(field.at, kind, subdomain);

			repeats |= seen & range.bsl;
			seen |= range.bsl;
			for (size_t i = before; kind == RANGE_UBIER && i < out->ranges.count; i++)
				repeats |= out->ranges.at[i].first == range.first;
			if (!range.bsl)
				out->fault = "a BSL code is not one of 1 to 7";
			else if (range.first < MPLS_FIRST_LABEL)
				out->fault = "a label is one of the reserved 0 to 15";
			else if (range.first + range.max_si > MAX_BIFT_ID)
				out->fault = "a label range passes 20 bits";
			else
				*PUSH(out->ranges) = range;
		}
	}
	out->ranges.count = repeats ? before : out->ranges.count;
	return !repeats;
}

/* Returns why the sub-domain is to be ignored, or NULL. */
static const char *read_bier(struct bytes value, unsigned int ubier_type, struct bier_info *out)
{
	struct bytes rest = { value.at + BIER_HEAD, value.size - BIER_HEAD };
	unsigned int subdomain = value.at[2];

	EACH(other, out->tlvs)
		if (other->subdomain == subdomain)
			return "it has a sub-domain twice";
	if (value.at[0] || value.at[1])
		return "its BAR or IPA is not 0, so it does not follow the shortest paths";
	if (!tlvs_add_up(rest))
		return "the lengths in its BIER sub-TLV do not add up";
	if (!read_ranges(rest, MPLS_SUB_SUB_TLV, subdomain, out))
		return "it has two label ranges for one BSL";
	if (!read_ranges(rest, ubier_type, subdomain, out))
		out->fault = "it has two U-BIER labels for one BSL, or one for two";
	*PUSH(out->tlvs) = (struct bier_tlv){ subdomain, get16(value.at + 3) };
	return NULL;
}

static int by_first_label(const void *a, const void *b)
{
	return (int)((const struct bier_range *)a)->first -
	       (int)((const struct bier_range *)b)->first;
}

static void keep_the_sound(struct bier_info *info, const bool ignored[256])
{
	size_t kept = 0;

	EACH(tlv, info->tlvs)
		if (!ignored[tlv->subdomain])
			info->tlvs.at[kept++] = *tlv;
	info->tlvs.count = kept;
	if (info->ranges.count)
		qsort(info->ranges.at, info->ranges.count, sizeof(struct bier_range),
		      by_first_label);
	for (size_t i = 1; i < info->ranges.count; i++) {
		if (info->ranges.at[i - 1].first + info->ranges.at[i - 1].max_si >=
		    info->ranges.at[i].first) {
			info->fault = "its label ranges overlap";
			info->tlvs.count = 0;
		}
	}
}

static void read_entry(const struct lsp_prefix *entry, unsigned int ubier_type, bool ignored[256],
		       struct bier_info *out)
{
	EACH_TLV(tlv, entry->sub_tlvs) {
		const char *why;

		if (tlv.type != SUB_TLV_BIER)
			continue;
		if (tlv.value.size < BIER_HEAD) {
			out->fault = "its BIER sub-TLV is cut short";
			continue;
		}
		why = entry->topology ? "it has a sub-domain in a topology other than 0" :
					read_bier(tlv.value, ubier_type, out);
		out->fault = why ?: out->fault;
		ignored[tlv.value.at[2]] |= why != NULL;
	}
}

/* A prefix is in two fragments while it moves from one to the other. */
static bool is_copy(const struct lsp_prefix *a, const struct lsp_prefix *b)
{
	return a && a->topology == b->topology && a->sub_tlvs.size == b->sub_tlvs.size &&
	       !memcmp(a->sub_tlvs.at, b->sub_tlvs.at, a->sub_tlvs.size);
}

struct ip bier_sub_tlvs_read(const struct lsp_prefixes *prefixes, bool v4, unsigned int ubier_type,
			     struct bier_info *out)
{
	struct ip chosen = choose_prefix(prefixes, v4), about = chosen;
	const struct lsp_prefix *last = NULL;
	bool ignored[256] = { false };

	*out = (struct bier_info){ 0 };
	EACH(entry, prefixes->list) {
		bool in_family = ip_is_v4(&entry->prefix.ip) == v4;

		if (!has_bier(entry) || (!in_family && ip_is_set(&chosen)))
			continue;
		about = ip_is_set(&chosen) ? chosen : entry->prefix.ip;
		if (!in_family) {
			out->fault = "its BFR-prefix is of the other family";
		} else if (judge_prefix(entry) || !ip_equal(&entry->prefix.ip, &chosen)) {
			out->fault = judge_prefix(entry) ?:
					     "it has BIER sub-TLVs on a second prefix, which are "
					     "not used";
		} else if (!is_copy(last, entry)) {
			read_entry(entry, ubier_type, ignored, out);
			last = entry;
		}
	}
	keep_the_sound(out, ignored);
	return about;
}

/* MPLS comes first, as freeRtr reads only the first sub-sub-TLV. */
static void write_ranges(struct pdu_writer *writer, const struct bier_info *info,
			 unsigned int subdomain, unsigned int ubier_type)
{
	for (int ubier = 0; ubier < 2; ubier++) {
		EACH(range, info->ranges) {
			if (range->subdomain != subdomain || (range->kind == RANGE_UBIER) != ubier)
				continue;
			(ubier ? tlv_extend : tlv_start)(writer,
							 ubier ? ubier_type : MPLS_SUB_SUB_TLV, 4);
			pdu_put_number(writer,
				       (uint32_t)range->max_si << 24 | bsl_code(range->bsl) << 20 |
					       range->first,
				       4);
		}
	}
}

void bier_sub_tlvs_write(struct pdu_writer *writer, const struct bier_info *info,
			 unsigned int ubier_type)
{
	struct pdu_writer ranges;

	pdu_clear(writer);
	tlv_start(writer, SUB_TLV_FLAGS, 1);
	pdu_put_number(writer, FLAG_NODE, 1);
	EACH(tlv, info->tlvs) {
		pdu_clear(&ranges);
		write_ranges(&ranges, info, tlv->subdomain, ubier_type);
		tlv_start(writer, SUB_TLV_BIER, BIER_HEAD + ranges.size);
		pdu_put_number(writer, (uint32_t)tlv->subdomain << 16 | tlv->bfr_id, BIER_HEAD);
		pdu_put(writer, ranges.at, ranges.size);
	}
}
