/* IGMP and MLD messages, with the BIER extension of draft-ietf-bier-mld. No I/O. */
#ifndef PROTO_MEMBERSHIP_H
#define PROTO_MEMBERSHIP_H

#include "util/address.h"
#include "wire.h"

/* RFC 3376 section 4.2.12. Older versions are read as these. */
enum record_type { IS_INCLUDE = 1, IS_EXCLUDE, TO_INCLUDE, TO_EXCLUDE, ALLOW, BLOCK };

struct record {
	enum record_type type;
	struct ip group;
	const uint8_t *sources; /* each ip_size(&group) bytes */
	size_t source_count;
};

struct extension {
	unsigned int type, subdomain, bfr_id;
	struct ip prefix;		    /* only written */
	char network[MAX_NETWORK_NAME + 1]; /* empty: the default one */
};

/* What a query asks, and the querier's timers (RFC 3376 section 4.1). */
struct query {
	struct record about;				/* its group is unset in a general query */
	unsigned int response_ms, robustness, interval; /* older versions get the RFCs' defaults */
	bool older;					/* than IGMPv3 and MLDv2 */
	bool suppress; /* other routers are to leave their timers alone */
};

/* An IGMPv1 host takes this long to answer, whatever the query allows. */
#define IGMP_V1_RESPONSE_MS 10000

struct membership_message {
	bool query;
	bool solicitation; /* a switch asks for routers (RFC 4286) */
	bool igmp_v1;	   /* a report of that version */
	bool router_alert; /* only read for MLD */
	struct query asks;
	struct ip source, destination;
	unsigned int ttl;
	struct extension extension; /* bfr_id is 0 if there is not exactly one */
	/* For next_record(). */
	const uint8_t *next;
	size_t records;
	struct record only;
};

/* `packet` starts at the IP header. False for anything else, and for what is damaged. */
bool membership_parse(const uint8_t *packet, size_t size, unsigned int extension_type,
		      struct membership_message *out);
/* Whether it passes the checks for a message from a neighbour (RFC 3810 sections 7.4 and 7.6). */
bool membership_is_on_link(const struct membership_message *message);
bool next_record(struct membership_message *message, struct record *out);

#define MAX_MEMBERSHIP_PACKET 1400

/* With an extension it is a message between routers: no Router Alert, and TTL 64. */
struct membership_writer {
	struct ip source, destination;
	const struct extension *extension;
	size_t limit; /* of the IP packet */
	size_t size, records;
	uint8_t packet[MAX_MEMBERSHIP_PACKET];
};

/* `group` is unset for a general query. Returns the packet's size. */
size_t query_write(struct membership_writer *writer, const struct ip *group,
		   unsigned int response_ms, unsigned int interval);
/* RFC 4286 section 3: a router is here. It sets the destination itself. */
size_t advertisement_write(struct membership_writer *writer, bool v6, unsigned int seconds,
			   unsigned int query_interval);
/* `source` may be unset. False if the report is full. */
bool report_add(struct membership_writer *writer, enum record_type type, const struct ip *group,
		const struct ip *source);
/* Returns the packet's size, and starts the next report. */
size_t report_finish(struct membership_writer *writer);

#endif
