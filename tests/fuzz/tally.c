/* The decoder of tallies and receipts, and the accounts. The input is given a header and a
 * checksum. */
#include <string.h>

#include "proto/ledger.h"
#include "util/memory.h"

static void parse(const uint8_t *packet, size_t size)
{
	struct ledger ledger = { .sent = { 1000, 100000 } };
	struct tally_reader reader;
	struct tally_record record;

	if (!tally_parse(packet, size, &reader))
		return;
	for (uint64_t now = 1; tally_next(&reader, &record); now++) {
		ledger_expect_haste(&ledger);
		if (record.hasty)
			ledger_take_hasty(&ledger, &record);
		else
			ledger_take(&ledger, &record, record.network, now);
		ledger_review(&ledger, 100);
		ledger_due(&ledger);
		ledger_lost(&ledger, 100);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	size_t length = MIN(size, MAX_TALLY_PACKET - tally_overhead());
	uint8_t packet[MAX_TALLY_PACKET];
	struct ip to;

	parse(data, size);
	ip_parse("239.1.1.1", &to);
	memcpy(packet + tally_overhead(), data, length);
	parse(packet,
	      tally_finish(packet, length, &(struct tally_header){ .kind = RECEIPT }, &to, 0));
	return 0;
}
