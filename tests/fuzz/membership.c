/* The IGMP and MLD decoder. The input is a message; it is given a header and a right checksum. */
#include "proto/membership.h"

#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"
#include "util/packet.h"

static void parse(const uint8_t *packet, size_t size)
{
	struct membership_message message;
	struct record record;

	if (!membership_parse(packet, size, 65534, &message))
		return;
	while (next_record(&message, &record))
		if (record.source_count &&
		    record.sources + record.source_count * ip_size(&record.group) > packet + size)
			abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	parse(data, size);
	for (int v6 = 0; v6 < 2 && size >= 4 && size < 60000; v6++) {
		struct ip group;
		uint8_t *packet;
		size_t header;

		ip_parse(v6 ? "ff02::16" : "224.0.0.22", &group);
		header = ip_header_size(&group, true);
		packet = xcalloc(header + size, 1);
		ip_header_write(packet, &group, &group, v6 ? IPPROTO_ICMPV6 : IPPROTO_IGMP, 1, true,
				size);
		memcpy(packet + header, data, size);
		put16(packet + header + 2, 0);
		put16(packet + header + 2,
		      checksum_finish(checksum_add(
			      v6 ? pseudo_header_sum(&group, &group, IPPROTO_ICMPV6, size) : 0,
			      packet + header, size)));
		parse(packet, header + size);
		free(packet);
	}
	return 0;
}
