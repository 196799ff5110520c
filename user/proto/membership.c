/* Reads and writes IGMP and MLD queries and reports, by which hosts join groups. */
#include "proto/membership.h"

#include <netinet/in.h>
#include <netinet/ip6.h>
#include <string.h>

#include "util/memory.h"
#include "util/packet.h"
#include "wire.h"

enum { IGMP_QUERY = 0x11, IGMP_V1 = 0x12, IGMP_V2 = 0x16, IGMP_LEAVE = 0x17, IGMP_V3 = 0x22 };
enum { MLD_QUERY = 130, MLD_V1 = 131, MLD_DONE = 132, MLD_V2 = 143 };
enum {
	MRD_ADVERTISEMENT = 0x30,
	MRD_SOLICITATION = 0x31,
	MRD6_ADVERTISEMENT = 151,
	MRD6_SOLICITATION = 152
};

#define E_FLAG 0x80 /* RFC 9279 */
#define REPORT_HEADER 8
#define ROBUSTNESS 2
#define S_FLAG 0x08
#define USUAL_INTERVAL 125

struct span {
	const uint8_t *at;
	size_t size;
};

static bool skip(struct span *span, size_t size)
{
	if (size > span->size)
		return false;
	span->at += size;
	span->size -= size;
	return true;
}

static bool has_router_alert(struct span options)
{
	while (options.size >= 2) {
		const uint8_t *option = options.at;

		if (!skip(&options, option[0] == IP6OPT_PAD1 ? 1 : 2UL + option[1]))
			return false;
		if (option[0] == IP6OPT_ROUTER_ALERT && option[1] == 2)
			return true;
	}
	return false;
}

/* Leaves the IGMP or ICMPv6 message in `body`. */
static bool read_ip(struct span *body, struct membership_message *out)
{
	const uint8_t *ip = body->at;
	unsigned int next;

	if (body->size >= IPV4_LEN && ip[0] >> 4 == 4) {
		size_t header = (ip[0] & 0xFUL) * 4;

		if (header < IPV4_LEN || get16(ip + 2) > body->size || ip[9] != IPPROTO_IGMP ||
		    (get16(ip + 6) & 0x3FFF))
			return false;
		*out = (struct membership_message){ .source = ip_from(ip + 12, 4),
						    .destination = ip_from(ip + 16, 4),
						    .ttl = ip[8] };
		body->size = get16(ip + 2);
		return skip(body, header) &&
		       !checksum_finish(checksum_add(0, body->at, body->size));
	}
	if (!skip(body, IPV6_LEN) || ip[0] >> 4 != 6 || get16(ip + 4) > body->size)
		return false;
	*out = (struct membership_message){ .source = ip_from(ip + 8, 16),
					    .destination = ip_from(ip + 24, 16),
					    .ttl = ip[7] };
	body->size = get16(ip + 4);
	next = ip[6];
	if (next == IPPROTO_HOPOPTS && body->size >= 8) {
		struct span options = { body->at + 2, body->at[1] * 8UL + 6 };

		next = body->at[0];
		if (!skip(body, 2 + options.size))
			return false;
		out->router_alert = has_router_alert(options);
	}
	return next == IPPROTO_ICMPV6 && !ip_is_v4(&out->destination) &&
	       !checksum_finish(checksum_add(
		       pseudo_header_sum(&out->source, &out->destination, next, body->size),
		       body->at, body->size));
}

/*
 * A named network's reports have this other TLV, with the name in place of the prefix. A router
 * that knows no networks then finds no sender, and ignores them. Both types are experimental ones.
 */
static unsigned int network_type(unsigned int type)
{
	return type == UINT16_MAX ? UINT16_MAX - 1 : UINT16_MAX;
}

/* RFC 9279 section 5: if the TLVs do not fill the rest exactly, all of them are ignored. */
static void read_extension(struct span rest, unsigned int type, struct extension *out)
{
	struct extension found = { .type = type };
	size_t count = 0;

	while (rest.size) {
		const uint8_t *tlv = rest.at;
		size_t length;

		if (!skip(&rest, 4) || !skip(&rest, get16(tlv + 2)))
			return;
		length = get16(tlv + 2);
		if (get16(tlv) == network_type(type) && length > 4 &&
		    length <= 4 + MAX_NETWORK_NAME && !memchr(tlv + 8, 0, length - 4))
			memcpy(found.network, tlv + 8, length - 4);
		else if (get16(tlv) != type || length < 4)
			continue;
		found.subdomain = tlv[4];
		found.bfr_id = get16(tlv + 6);
		count++;
	}
	if (count == 1)
		*out = found;
}

static size_t record_size(const uint8_t *record, size_t address)
{
	return 4 + address * (1 + get16(record + 2)) + record[1] * 4UL;
}

/* A code with its top bit set is a floating-point number: an exponent of 3 bits, then the mantissa.
 */
static unsigned int decode(unsigned int code, unsigned int bits)
{
	unsigned int mantissa_bits = bits - 4;

	if (!(code >> (bits - 1)))
		return code;
	return ((code & ((1U << mantissa_bits) - 1)) | 1U << mantissa_bits)
	       << (((code >> mantissa_bits) & 7) + 3);
}

/* `rest` follows the group, and is empty before IGMPv3 and MLDv2. */
static void read_query(const uint8_t *start, struct span rest, size_t address, struct query *out)
{
	bool v4 = address == 4, current = rest.size >= 4;
	unsigned int code = v4 ? start[1] : get16(start + 4);

	*out = (struct query){
		.about.group = ip_from(rest.at - address, address),
		.response_ms = (current ? decode(code, v4 ? 8 : 16) : code) * (v4 ? 100 : 1),
		.robustness = current && (rest.at[0] & 7) ? rest.at[0] & 7 : ROBUSTNESS,
		.interval = current && rest.at[1] ? decode(rest.at[1], 8) : USUAL_INTERVAL,
		.older = !current,
		.suppress = current && (rest.at[0] & S_FLAG)
	};
	if (v4 && !current && !code)
		out->response_ms = IGMP_V1_RESPONSE_MS;
	if (!ip_is_multicast(&out->about.group))
		out->about.group = (struct ip){ 0 };
	if (current) {
		out->about.sources = rest.at + 4;
		out->about.source_count = MIN(get16(rest.at + 2), (rest.size - 4) / address);
	}
}

static bool is_all_routers(const struct ip *group)
{
	struct ip all_routers;

	ip_parse(ip_is_v4(group) ? "224.0.0.2" : "ff02::2", &all_routers);
	return ip_equal(group, &all_routers);
}

bool membership_parse(const uint8_t *packet, size_t size, unsigned int extension_type,
		      struct membership_message *out)
{
	struct span body = { packet, size };
	size_t address, group_at;
	const uint8_t *start;
	bool v4;

	if (!read_ip(&body, out) || body.size < 4)
		return false;
	start = body.at;
	v4 = ip_is_v4(&out->destination);
	out->solicitation = start[0] == (v4 ? MRD_SOLICITATION : MRD6_SOLICITATION);
	if (out->solicitation)
		return is_all_routers(&out->destination);
	if (body.size < REPORT_HEADER)
		return false;
	address = v4 ? 4 : 16;
	group_at = v4 ? 4 : 8;
	if (start[0] == (v4 ? IGMP_V3 : MLD_V2)) {
		out->records = get16(start + 6);
		skip(&body, REPORT_HEADER);
		out->next = body.at;
		for (size_t i = 0; i < out->records; i++)
			if (body.size < 4 || !skip(&body, record_size(body.at, address)))
				return false;
		if (start[4] & E_FLAG)
			read_extension(body, extension_type, &out->extension);
		return true;
	}
	if (!skip(&body, group_at + address))
		return false;
	out->query = start[0] == (v4 ? IGMP_QUERY : MLD_QUERY);
	if (out->query) {
		/* No version has this length (RFC 3376 section 7.1, RFC 3810 section 8.1). */
		if (body.size && body.size < 4)
			return false;
		read_query(start, body, address, &out->asks);
		if (body.size >= 4 && (body.at[0] & E_FLAG) &&
		    skip(&body, 4 + address * get16(body.at + 2)))
			read_extension(body, extension_type, &out->extension);
		return true;
	}
	out->records = 1;
	out->igmp_v1 = v4 && start[0] == IGMP_V1;
	out->only.group = ip_from(start + group_at, address);
	out->only.type = start[0] == (v4 ? IGMP_LEAVE : MLD_DONE) ? TO_INCLUDE : IS_EXCLUDE;
	return out->only.type == TO_INCLUDE ||
	       (v4 ? start[0] == IGMP_V1 || start[0] == IGMP_V2 : start[0] == MLD_V1);
}

bool membership_is_on_link(const struct membership_message *message)
{
	return message->ttl == 1 &&
	       (ip_is_v4(&message->destination) ||
		(message->router_alert && !ip_is_v4(&message->source) &&
		 !ip_is_multicast(&message->source) && ip_is_link_local(&message->source)));
}

bool next_record(struct membership_message *message, struct record *out)
{
	size_t address = ip_size(&message->destination);

	while (message->records) {
		const uint8_t *record = message->next;

		message->records--;
		*out = message->only;
		if (record) {
			*out = (struct record){ record[0], ip_from(record + 4, address),
						record + 4 + address, get16(record + 2) };
			message->next += record_size(record, address);
		}
		if (ip_is_multicast(&out->group) && ip_size(&out->group) == address &&
		    out->type >= IS_INCLUDE && out->type <= BLOCK)
			return true;
	}
	return false;
}

static uint8_t *body_of(struct membership_writer *writer)
{
	return writer->packet + ip_header_size(&writer->destination, !writer->extension);
}

static size_t finish(struct membership_writer *writer)
{
	const struct extension *extension = writer->extension;
	bool v4 = ip_is_v4(&writer->destination);
	uint8_t *body = body_of(writer);
	size_t size = writer->size;
	uint32_t sum;

	if (extension) {
		size_t prefix =
			ip_is_set(&extension->prefix) && ip_is_v4(&extension->prefix) == v4 ?
				ip_size(&extension->prefix) :
				0;
		size_t name = strlen(extension->network), rest = name ?: prefix;

		put16(body + size, name ? network_type(extension->type) : extension->type);
		put16(body + size + 2, 4 + rest);
		put32(body + size + 4, extension->subdomain << 24 | extension->bfr_id);
		memcpy(body + size + 8,
		       name ? (const void *)extension->network : ip_bytes(&extension->prefix),
		       rest);
		size += 8 + rest;
	}
	put16(body + 2, 0);
	sum = v4 ? 0 :
		   pseudo_header_sum(&writer->source, &writer->destination, IPPROTO_ICMPV6, size);
	put16(body + 2, checksum_finish(checksum_add(sum, body, size)));
	writer->size = writer->records = 0;
	return size + ip_header_write(writer->packet, &writer->source, &writer->destination,
				      v4 ? IPPROTO_IGMP : IPPROTO_ICMPV6, extension ? 64 : 1,
				      !extension, size);
}

size_t query_write(struct membership_writer *writer, const struct ip *group,
		   unsigned int response_ms, unsigned int interval)
{
	bool v4 = ip_is_v4(&writer->destination);
	size_t address = ip_size(&writer->destination), flags_at = v4 ? 8 : 24;
	uint8_t *body = body_of(writer);

	memset(body, 0, flags_at + 4);
	body[0] = v4 ? IGMP_QUERY : MLD_QUERY;
	if (v4)
		body[1] = MIN(response_ms / 100, 127);
	else
		put16(body + 4, response_ms);
	memcpy(body + flags_at - address, group->byte + 16 - address, address);
	body[flags_at] = ROBUSTNESS | (writer->extension ? E_FLAG : 0);
	body[flags_at + 1] = interval;
	writer->size = flags_at + 4;
	return finish(writer);
}

size_t advertisement_write(struct membership_writer *writer, bool v6, unsigned int seconds,
			   unsigned int query_interval)
{
	uint8_t *body;

	ip_parse(v6 ? "ff02::6a" : "224.0.0.106", &writer->destination);
	body = body_of(writer);
	body[0] = v6 ? MRD6_ADVERTISEMENT : MRD_ADVERTISEMENT;
	body[1] = seconds;
	put16(body + 4, query_interval);
	put16(body + 6, query_interval ? ROBUSTNESS : 0);
	writer->size = 8;
	return finish(writer);
}

bool report_add(struct membership_writer *writer, enum record_type type, const struct ip *group,
		const struct ip *source)
{
	size_t address = ip_size(group), sources = ip_is_set(source),
	       size = 4 + address * (1 + sources);
	size_t at = MAX(writer->size, REPORT_HEADER),
	       extension =
		       8 + MAX(address, writer->extension ? strlen(writer->extension->network) : 0);
	uint8_t *record = body_of(writer) + at;

	if ((size_t)(record - writer->packet) + size + extension >
	    MIN(writer->limit, MAX_MEMBERSHIP_PACKET))
		return false;
	put32(record, (uint32_t)type << 24 | sources);
	memcpy(record + 4, ip_bytes(group), address);
	memcpy(record + 4 + address, source->byte + 16 - address, address * sources);
	writer->size = at + size;
	writer->records++;
	return true;
}

size_t report_finish(struct membership_writer *writer)
{
	uint8_t *body = body_of(writer);

	put16(body, (ip_is_v4(&writer->destination) ? IGMP_V3 : MLD_V2) << 8);
	put32(body + 4, (writer->extension ? (uint32_t)E_FLAG << 24 : 0) | writer->records);
	return finish(writer);
}
