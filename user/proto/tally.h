/* The messages by which agents check delivery; docs/relays.md has the format. No I/O. */
#ifndef PROTO_TALLY_H
#define PROTO_TALLY_H

#include "util/address.h"

#define MAX_TALLY_PACKET 1400

enum tally_kind {
	TALLY = 1, /* from a flow's sender: what it has sent to this receiver */
	RECEIPT,   /* the answer: what has arrived */
	MARK,	   /* takes a flow's way through relays, and is only counted */
};

struct amount {
	int64_t packets, data; /* as in struct count */
};

struct tally_header {
	enum tally_kind kind;
	bool wants_receipt; /* even one without records */
	uint16_t bfr_id;    /* of whoever sends this */
	uint32_t trial;	    /* whose mark this is, or whose marks are asked for or told; or 0 */
	uint32_t marks;
	uint32_t uptime_ms; /* in a receipt: for how long its sender has been counting, at least */
};

struct tally_record {
	struct ip group, source;
	uint32_t network;
	struct amount sent; /* a receipt repeats the tally's */

	/* In a tally: say so at once if the count is short. In a receipt: this is that answer. */
	bool hasty;

	/* In a tally. */
	bool wants_receipt;
	int64_t due; /* the least that the receiver's count of data can be, unless more is lost */
	uint64_t lost;
	uint16_t relay;

	/* In a receipt. */
	bool uncounted;
	struct amount got;
	uint32_t born;
};

struct tally_writer {
	size_t size; /* of the records so far */
	uint8_t packet[MAX_TALLY_PACKET];
};

struct tally_reader {
	struct tally_header header;
	const uint8_t *next, *end;
};

/* False if that would make the IP packet longer than `limit`, unless it is the first record. */
bool tally_add(struct tally_writer *writer, enum tally_kind kind, const struct tally_record *record,
	       size_t limit);
/* Writes the headers, before `size` bytes of records or padding. Returns the IP packet's length. */
size_t tally_finish(uint8_t *packet, size_t size, const struct tally_header *header,
		    const struct ip *to, unsigned int tos);
size_t tally_overhead(void);

/* `packet` starts at the IP header. False for anything else, and for what is damaged. */
bool tally_parse(const uint8_t *packet, size_t size, struct tally_reader *out);
bool tally_next(struct tally_reader *reader, struct tally_record *out);

#endif
