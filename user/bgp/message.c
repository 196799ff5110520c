#include "bgp/message.h"

#include <string.h>

#include "util/memory.h"

#define MARKER 16
#define VERSION 4
#define AS_TRANS 23456
#define PARAMETER_CAPABILITIES 2
#define EXTENDED_PARAMETERS 255 /* RFC 9072 */
#define RESTART_STATE 0x8000
#define FORWARDING_STATE 0x80

enum capability { MULTIPROTOCOL = 1, GRACEFUL_RESTART = 64, FOUR_OCTET_AS = 65 };

void bgp_put(struct bgp_writer *writer, const void *data, size_t size)
{
	if (size && writer->size + size <= sizeof(writer->at))
		memcpy(writer->at + writer->size, data, size);
	writer->size += size;
}

void bgp_put_number(struct bgp_writer *writer, uint32_t value, size_t size)
{
	uint8_t bytes[4];

	put32(bytes, value);
	bgp_put(writer, bytes + 4 - size, size);
}

void bgp_set_length(struct bgp_writer *writer, size_t start)
{
	if (start <= sizeof(writer->at))
		put16(writer->at + start - 2, writer->size - start);
}

void bgp_start(struct bgp_writer *writer, enum bgp_type type)
{
	memset(writer->at, 0xFF, MARKER);
	writer->at[BGP_HEADER - 1] = type;
	writer->size = BGP_HEADER;
}

bool bgp_finish(struct bgp_writer *writer)
{
	put16(writer->at + MARKER, writer->size);
	return writer->size <= BGP_MAX_MESSAGE;
}

enum bgp_error bgp_header_parse(const uint8_t header[BGP_HEADER], enum bgp_type *type, size_t *size)
{
	static const size_t shortest[] = {
		[BGP_OPEN] = 29, [BGP_UPDATE] = 23, [BGP_NOTIFICATION] = 21, [BGP_KEEPALIVE] = 19
	};

	*size = get16(header + MARKER);
	*type = header[BGP_HEADER - 1];
	for (size_t i = 0; i < MARKER; i++)
		if (header[i] != 0xFF)
			return BGP_NOT_SYNCHRONIZED;
	if (*type < BGP_OPEN || *type > BGP_KEEPALIVE)
		return BGP_BAD_TYPE;
	if (*size < shortest[*type] ||
	    *size > (*type == BGP_KEEPALIVE ? BGP_HEADER : BGP_MAX_MESSAGE))
		return BGP_BAD_LENGTH;
	return BGP_OK;
}

static bool parse_capabilities(struct bytes list, struct bgp_open *out, bool *multiprotocol)
{
	struct bytes head, value;

	while (list.size) {
		if (!bytes_take(&list, 2, &head) || !bytes_take(&list, head.at[1], &value))
			return false;
		if (head.at[0] == MULTIPROTOCOL && value.size == 4) {
			unsigned int afi = get16(value.at);

			*multiprotocol = true;
			if ((afi == AFI_IPV4 || afi == AFI_IPV6) && value.at[3] == SAFI_UNICAST)
				out->unicast[afi == AFI_IPV6] = true;
		} else if (head.at[0] == FOUR_OCTET_AS && value.size == 4) {
			out->as4 = true;
			out->asn = get32(value.at);
		} else if (head.at[0] == GRACEFUL_RESTART && value.size >= 2) {
			out->graceful = true;
			out->restarting = get16(value.at) & RESTART_STATE;
			out->restart_time = get16(value.at) & 0xFFF;
		}
	}
	return true;
}

enum bgp_error bgp_open_parse(struct bytes body, struct bgp_open *out)
{
	struct bytes fixed, head, value;
	bool multiprotocol = false, extended;

	if (!bytes_take(&body, 10, &fixed))
		return BGP_BAD_OPEN;
	if (fixed.at[0] != VERSION)
		return BGP_BAD_VERSION;
	*out = (struct bgp_open){ .asn = get16(fixed.at + 1),
				  .hold_time = get16(fixed.at + 3),
				  .identifier = get32(fixed.at + 5) };
	extended = fixed.at[9] && body.size && body.at[0] == EXTENDED_PARAMETERS &&
		   bytes_take(&body, 3, &head);
	if (body.size != (extended ? get16(head.at + 1) : fixed.at[9]))
		return BGP_BAD_OPEN;
	while (body.size) {
		if (!bytes_take(&body, 2 + extended, &head) ||
		    !bytes_take(&body, extended ? get16(head.at + 1) : head.at[1], &value))
			return BGP_BAD_OPEN;
		if (head.at[0] != PARAMETER_CAPABILITIES)
			return BGP_BAD_PARAMETER;
		if (!parse_capabilities(value, out, &multiprotocol))
			return BGP_BAD_OPEN;
	}
	out->unicast[0] |= !multiprotocol;
	return BGP_OK;
}

enum bgp_error bgp_open_judge(const struct bgp_open *own, const struct bgp_open *peer)
{
	/* With internal peers only, the attribute never crosses the AS's edge (RFC 9793 section 7).
	 */
	if (peer->asn != own->asn)
		return BGP_BAD_PEER_AS;
	if (!peer->identifier || peer->identifier == own->identifier)
		return BGP_BAD_IDENTIFIER;
	if (peer->hold_time == 1 || peer->hold_time == 2)
		return BGP_BAD_HOLD_TIME;
	return peer->unicast[own->unicast[1]] ? BGP_OK : BGP_BAD_CAPABILITY;
}

void bgp_open_write(struct bgp_writer *writer, const struct bgp_open *open)
{
	uint32_t afi = open->unicast[1] ? AFI_IPV6 : AFI_IPV4;
	size_t parameters;

	bgp_start(writer, BGP_OPEN);
	bgp_put_number(writer, VERSION, 1);
	bgp_put_number(writer, open->asn > UINT16_MAX ? AS_TRANS : open->asn, 2);
	bgp_put_number(writer, open->hold_time, 2);
	bgp_put_number(writer, open->identifier, 4);
	parameters = writer->size;
	bgp_put(writer, (uint8_t[]){ 0, PARAMETER_CAPABILITIES, 0 }, 3);
	bgp_put(writer, (uint8_t[]){ MULTIPROTOCOL, 4, 0, afi, 0, SAFI_UNICAST }, 6);
	bgp_put(writer, (uint8_t[]){ FOUR_OCTET_AS, 4 }, 2);
	bgp_put_number(writer, open->asn, 4);
	bgp_put(writer, (uint8_t[]){ GRACEFUL_RESTART, 6 }, 2);
	bgp_put_number(writer, (open->restarting ? RESTART_STATE : 0) | open->restart_time, 2);
	bgp_put(writer,
		(uint8_t[]){ 0, afi, SAFI_UNICAST, open->forwarding ? FORWARDING_STATE : 0 }, 4);
	writer->at[parameters] = writer->size - parameters - 1;
	writer->at[parameters + 2] = writer->size - parameters - 3;
	bgp_finish(writer);
}

void bgp_keepalive_write(struct bgp_writer *writer)
{
	bgp_start(writer, BGP_KEEPALIVE);
	bgp_finish(writer);
}

void bgp_notification_write(struct bgp_writer *writer, enum bgp_error error, struct bytes data)
{
	bgp_start(writer, BGP_NOTIFICATION);
	bgp_put_number(writer, error, 2);
	bgp_put(writer, data.at, MIN(data.size, BGP_MAX_MESSAGE - writer->size));
	bgp_finish(writer);
}

const char *bgp_error_text(unsigned int error)
{
	static const char *const by_code[] = { "an unknown error",
					       "a malformed message header",
					       "an unacceptable OPEN",
					       "a malformed UPDATE",
					       "the hold timer expired",
					       "a message out of turn",
					       "the session was ended (Cease)" };

	switch (error) {
	case BGP_BAD_PEER_AS:
		return "the AS numbers differ";
	case BGP_BAD_IDENTIFIER:
		return "a bad or duplicate BGP Identifier";
	case BGP_BAD_HOLD_TIME:
		return "an unacceptable hold time";
	case BGP_BAD_CAPABILITY:
		return "the BFR-prefix's address family is not enabled";
	default:
		return by_code[error >> 8 < ARRAY_SIZE(by_code) ? error >> 8 : 0];
	}
}
