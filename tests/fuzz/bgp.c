/* The BGP decoders. The first byte picks one; what survives of an attribute must survive again. */
#include <stdlib.h>

#include "bgp/attribute.h"
#include "bgp/update.h"

static void fuzz_attribute(struct bytes value)
{
	struct bier_info first, second;
	struct bgp_writer writer = { 0 };
	bool nexthops = false;

	bier_attribute_parse(value, DEFAULT_UBIER_TYPE, &first);
	EACH(range, first.ranges)
		nexthops |= ip_is_set(&range->nexthop);
	bier_attribute_write(&writer, &first, DEFAULT_UBIER_TYPE);
	if (!nexthops && writer.size && writer.size <= sizeof(writer.at)) {
		bier_attribute_parse((struct bytes){ writer.at, writer.size }, DEFAULT_UBIER_TYPE,
				     &second);
		if (second.fault || second.ranges.count != first.ranges.count ||
		    second.tlvs.count != first.tlvs.count)
			abort();
		bier_info_free(&second);
	}
	bier_info_free(&first);
}

static void fuzz_update(struct bytes body, bool as4)
{
	struct bgp_update update;
	char zone[MAX_ZONE + 1];
	struct prefix prefix;

	if (bgp_update_parse(body, as4, &update))
		return;
	for (int i = 0; i < 4; i++) {
		struct nlri *nlri = i < 2 ? &update.reached[i] : &update.withdrawn[i - 2];

		while (nlri_next(nlri, &prefix))
			if (prefix.length > 128)
				abort();
		if (nlri->list.size)
			abort();
	}
	bgp_update_zone(&update, 65000, zone);
	if (update.bier.at)
		fuzz_attribute(update.bier);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct bytes rest = { data, size }, choice;
	struct bgp_open open;
	enum bgp_type type;

	if (!bytes_take(&rest, 1, &choice))
		return 0;
	if (data[0] == 0 && rest.size >= BGP_HEADER)
		bgp_header_parse(rest.at, &type, &size);
	else if (data[0] == 1)
		bgp_open_parse(rest, &open);
	else if (data[0] == 2)
		fuzz_attribute(rest);
	else
		fuzz_update(rest, data[0] & 1);
	return 0;
}
