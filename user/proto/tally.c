#include "proto/tally.h"

#include <string.h>

#include "util/memory.h"
#include "util/packet.h"
#include "wire.h"

#define IP_EXPERIMENT 253 /* RFC 3692 */
#define MAGIC 0xB1E7
#define HEADER_LEN 20
#define COUNTS_LEN 36
/* Far above what any flow reaches, and low enough for sums of a few not to overflow. */
#define LARGEST_COUNT (1LL << 60)

enum { IS_IPV6 = 1, WANTS_RECEIPT = 2, UNCOUNTED = 4, HASTY = 8 };

static void put64(uint8_t *p, int64_t value)
{
	put32(p, (uint64_t)value >> 32);
	put32(p + 4, value);
}

static int64_t get64(const uint8_t *p)
{
	int64_t value = (int64_t)((uint64_t)get32(p) << 32 | get32(p + 4));

	return MAX(MIN(value, LARGEST_COUNT), -LARGEST_COUNT);
}

size_t tally_overhead(void)
{
	return IPV4_LEN + HEADER_LEN;
}

static size_t record_size(size_t address)
{
	return 1 + sizeof(uint32_t) + 2 * address + COUNTS_LEN;
}

bool tally_add(struct tally_writer *writer, enum tally_kind kind, const struct tally_record *record,
	       size_t limit)
{
	size_t address = ip_size(&record->group), used = tally_overhead() + writer->size;
	uint8_t *p = writer->packet + used;

	if (writer->size && used + record_size(address) > MIN(limit, sizeof(writer->packet)))
		return false;
	p[0] = (address > 4 ? IS_IPV6 : 0) | (record->wants_receipt ? WANTS_RECEIPT : 0) |
	       (record->uncounted ? UNCOUNTED : 0) | (record->hasty ? HASTY : 0);
	put32(p + 1, record->network);
	memcpy(p + 5, record->group.byte + 16 - address, address);
	memcpy(p + 5 + address, record->source.byte + 16 - address, address);
	p += 5 + 2 * address;
	put64(p, record->sent.packets);
	put64(p + 8, record->sent.data);
	put64(p + 16, kind == TALLY ? (int64_t)record->lost : record->got.packets);
	put64(p + 24, kind == TALLY ? record->due : record->got.data);
	put32(p + 32, kind == TALLY ? record->relay : record->born);
	writer->size += record_size(address);
	return true;
}

size_t tally_finish(uint8_t *packet, size_t size, const struct tally_header *header,
		    const struct ip *to, unsigned int tos)
{
	struct ip from = dummy_source(to);
	uint8_t *p = packet +
		     ip_header_write(packet, &from, to, IP_EXPERIMENT, 1, false, HEADER_LEN + size);

	packet[1] = tos;
	put16(packet + 10, 0);
	put16(packet + 10, checksum_finish(checksum_add(0, packet, IPV4_LEN)));
	put16(p, MAGIC);
	p[2] = header->kind;
	p[3] = header->wants_receipt ? WANTS_RECEIPT : 0;
	put16(p + 4, 0);
	put16(p + 6, header->bfr_id);
	put32(p + 8, header->trial);
	put32(p + 12, header->marks);
	put32(p + 16, header->uptime_ms);
	put16(p + 4, checksum_finish(checksum_add(0, p, HEADER_LEN + size)));
	return tally_overhead() + size;
}

bool tally_parse(const uint8_t *packet, size_t size, struct tally_reader *out)
{
	const uint8_t *p = packet + IPV4_LEN;
	size_t length = size < tally_overhead() ? 0 : get16(packet + 2);

	if (length < tally_overhead() || length > size || packet[0] != 0x45 ||
	    packet[9] != IP_EXPERIMENT || get16(packet + 6) & 0x1FFF || get16(p) != MAGIC ||
	    p[2] < TALLY || p[2] > MARK)
		return false;
	/* A mark may have been fragmented like its flow's packets. Its first piece counts. */
	if (p[2] != MARK && checksum_finish(checksum_add(0, p, length - IPV4_LEN)))
		return false;
	*out = (struct tally_reader){ .header = { p[2], p[3] & WANTS_RECEIPT, get16(p + 6),
						  get32(p + 8), get32(p + 12), get32(p + 16) },
				      .next = p + HEADER_LEN,
				      .end = packet + length };
	return true;
}

bool tally_next(struct tally_reader *reader, struct tally_record *out)
{
	const uint8_t *p = reader->next;
	size_t address = p < reader->end && (*p & IS_IPV6) ? 16 : 4;

	if ((size_t)(reader->end - p) < record_size(address))
		return false;
	reader->next += record_size(address);
	*out = (struct tally_record){ .group = ip_from(p + 5, address),
				      .source = ip_from(p + 5 + address, address),
				      .network = get32(p + 1),
				      .wants_receipt = *p & WANTS_RECEIPT,
				      .uncounted = *p & UNCOUNTED,
				      .hasty = *p & HASTY };
	p += 5 + 2 * address;
	out->sent = (struct amount){ get64(p), get64(p + 8) };
	if (reader->header.kind == TALLY) {
		out->lost = MAX(get64(p + 16), 0);
		out->due = get64(p + 24);
		out->relay = get32(p + 32);
	} else {
		out->got = (struct amount){ get64(p + 16), get64(p + 24) };
		out->born = get32(p + 32);
	}
	return true;
}
