/* BGP's header, OPEN, KEEPALIVE and NOTIFICATION (RFC 4271). Nothing here touches the system. */
#ifndef BGP_MESSAGE_H
#define BGP_MESSAGE_H

#include "util/address.h"
#include "util/bytes.h"

#define BGP_PORT 179
#define BGP_HEADER 19
#define BGP_MAX_MESSAGE 4096
#define AFI_IPV4 1
#define AFI_IPV6 2
#define SAFI_UNICAST 1

enum bgp_type { BGP_OPEN = 1, BGP_UPDATE, BGP_NOTIFICATION, BGP_KEEPALIVE };

/* A NOTIFICATION's error code in the high byte, and its subcode in the low one. */
enum bgp_error {
	BGP_OK,
	BGP_NOT_SYNCHRONIZED = 0x101,
	BGP_BAD_LENGTH,
	BGP_BAD_TYPE,
	BGP_BAD_OPEN = 0x200,
	BGP_BAD_VERSION,
	BGP_BAD_PEER_AS,
	BGP_BAD_IDENTIFIER,
	BGP_BAD_PARAMETER,
	BGP_BAD_HOLD_TIME = 0x206,
	BGP_BAD_CAPABILITY,
	BGP_BAD_ATTRIBUTE_LIST = 0x301,
	BGP_UNKNOWN_WELL_KNOWN,
	BGP_BAD_OPTIONAL_ATTRIBUTE = 0x309,
	BGP_BAD_NETWORK,
	BGP_HOLD_TIMER_EXPIRED = 0x400,
	BGP_UNEXPECTED_MESSAGE = 0x500,
	BGP_DECONFIGURED = 0x603,
};

/* A message that is being written. `size` goes on counting past the end of `at`. */
struct bgp_writer {
	size_t size;
	uint8_t at[BGP_MAX_MESSAGE];
};

void bgp_put(struct bgp_writer *writer, const void *data, size_t size);
void bgp_put_number(struct bgp_writer *writer, uint32_t value, size_t size);
/* Sets the two bytes before `start` to the length of what has been written from there on. */
void bgp_set_length(struct bgp_writer *writer, size_t start);
void bgp_start(struct bgp_writer *writer, enum bgp_type type);
/* False if the message is too long. */
bool bgp_finish(struct bgp_writer *writer);

struct bgp_open {
	uint32_t asn, identifier;
	uint16_t hold_time;
	bool as4;	 /* RFC 6793 */
	bool unicast[2]; /* RFC 4760: IPv4, IPv6 */
	bool graceful;	 /* RFC 4724 */
	bool restarting; /* its Restart State bit */
	uint16_t restart_time;
	bool forwarding; /* its Forwarding State bit; only written */
};

/* `size` is that of the whole message. */
enum bgp_error bgp_header_parse(const uint8_t header[BGP_HEADER], enum bgp_type *type,
				size_t *size);
enum bgp_error bgp_open_parse(struct bytes body, struct bgp_open *out);
/* Whether a session can follow from the two OPENs. */
enum bgp_error bgp_open_judge(const struct bgp_open *own, const struct bgp_open *peer);

void bgp_open_write(struct bgp_writer *writer, const struct bgp_open *open);
void bgp_keepalive_write(struct bgp_writer *writer);
void bgp_notification_write(struct bgp_writer *writer, enum bgp_error error, struct bytes data);
/* For any code and subcode, also those that only peers send. */
const char *bgp_error_text(unsigned int error);

#endif
