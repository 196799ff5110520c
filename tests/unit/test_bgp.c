/* The BGP codec, against bytes that were worked out from the RFCs' layouts. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "bgp/attribute.h"
#include "bgp/rib.h"

#define TEST(name) static void name(void **state __attribute__((unused)))
#define MPLS "0001000c 00000400 00020004 003003e8"
#define USUAL "40010100 400200 400304c0000201 "
#define HOST "20c0000201"
#define V6 "20010db8000000000000000000000001"

/* The result lasts until the next call. */
static struct bytes hex(const char *text)
{
	static uint8_t bytes[BGP_MAX_MESSAGE];
	size_t size = 0;

	for (; *(text += strspn(text, " ")); text += 2)
		bytes[size++] = strtoul((char[]){ text[0], text[1], 0 }, NULL, 16);
	return (struct bytes){ bytes, size };
}

/* What is left of an attribute, as "SD/BFR-id ... kind:BSL:first+Max SI@nexthop ...". */
static void assert_attribute(const char *value, const char *expected, bool faulty)
{
	struct bier_info attribute;
	char text[256] = "";
	FILE *out = fmemopen(text, sizeof(text), "w");

	bier_attribute_parse(hex(value), DEFAULT_UBIER_TYPE, &attribute);
	EACH(tlv, attribute.tlvs)
		fprintf(out, " %u/%u", tlv->subdomain, tlv->bfr_id);
	EACH(range, attribute.ranges) {
		fprintf(out, " %c:%u:%u+%u", "mnu"[range->kind], range -> bsl, range -> first,
			range -> max_si);
		if (ip_is_set(&range->nexthop))
			fprintf(out, "@%s", ip_text(&range->nexthop).s);
	}
	fclose(out);
	assert_string_equal(text + (*text == ' '), expected);
	assert_int_equal(attribute.fault != NULL, faulty);
	bier_info_free(&attribute);
}

TEST(both_encapsulations_are_read)
{
	assert_attribute(MPLS, "0/4 m:256:1000+0", false);
	assert_attribute("0001000c 070102ff 00030004 05130000", "7/258 n:64:196608+5", false);
}

TEST(the_inner_nexthop_wins)
{
	assert_attribute("00010030 00000400 00020004 003003e8 00020018 001007d0 00040010" V6
			 "00040004 c0000201",
			 "0/4 m:256:1000+0@192.0.2.1 m:64:2000+0@2001:db8::1", false);
}

TEST(bad_lengths_discard_the_attribute)
{
	const char *bad[] = { "",
			      "0001000c 00000400 00020004 003003e8 00",
			      "0001000d 00000400 00020004 003003e8",
			      "0001000c 00000400 00020005 003003e8",
			      "0001000b 00000400 00020003 003003",
			      "0001000d 00000400 00020005 003003e8 00",
			      "00010003 000004",
			      "0001000b 00000400 00040003 c00002",
			      "00010014 00000400 00040004 c0000201 00040004 c0000202",
			      "0001000b 00000400 80010003 003003" };

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_attribute(bad[i], "", true);
}

TEST(unknown_tlvs_are_skipped)
{
	assert_attribute("00630001 ff 00010015 00000400 00630001 ff 00020008 003003e8 00630000",
			 "0/4 m:256:1000+0", false);
}

TEST(a_subdomain_twice_voids_the_attribute)
{
	assert_attribute(MPLS "00010004 01000500 00010004 01000600", "", true);
}

TEST(a_bad_range_costs_only_itself)
{
	const char *bad[] = { "00020004 011fffff", "00030004 011fffff", "00020004 000007d0",
			      "00020004 008007d0", "00020004 0010000f" };
	char text[128];

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		snprintf(text, sizeof(text), "00010014 00000400 00020004 003003e8 %s", bad[i]);
		assert_attribute(text, "0/4 m:256:1000+0", true);
	}
	assert_attribute("0001000c 00000400 00020004 011ffffe", "0/4 m:64:1048574+1", false);
}

TEST(a_bsl_twice)
{
	assert_attribute("0001001c 00000400 00020004 003003e8 00020004 003007d0 00030004 00300001",
			 "0/4 n:256:1+0", true);
	assert_attribute(MPLS "0001001c 01000400 00020004 003007d0 00030004 00300001 "
			      "00030004 00300002",
			 "0/4 m:256:1000+0", true);
}

TEST(overlapping_ranges)
{
	assert_attribute(MPLS "00010014 01000400 00020004 013003e7 00030004 003003e8",
			 "0/4 1/4 n:256:1000+0", true);
	assert_attribute("0001001c 00000400 00020004 003003e8 00030004 01300001 00030004 00100002",
			 "0/4 m:256:1000+0", true);
	assert_attribute(MPLS "0001000c 01000400 00020004 013003e6",
			 "0/4 1/4 m:256:998+1 m:256:1000+0", false);
}

TEST(ubier_labels)
{
	assert_attribute("00010010 00000400 80010008 ff3003e8 001003e9",
			 "0/4 u:256:1000+0 u:64:1001+0", false);
	assert_attribute("00010010 00000400 80010008 003003e8 003003e9", "0/4", true);
	assert_attribute("00010010 00000400 80010008 003003e8 001003e8", "0/4", true);
	assert_attribute("0001000c 00000400 80010004 00300003", "0/4", true);
}

static enum bgp_error parse(const char *attributes, const char *nlri, struct bgp_update *out)
{
	char text[1024];

	snprintf(text, sizeof(text), "0000 %04zx %s %s", hex(attributes).size, attributes, nlri);
	return bgp_update_parse(hex(text), true, out);
}

static void assert_withdraws(const char *const *cases, size_t count, bool withdraws)
{
	struct bgp_update update;

	for (size_t i = 0; i < count; i++)
		if (parse(cases[i], HOST, &update) || !update.withdraw_because == withdraws ||
		    update.reached[0].list.size != 5)
			fail_msg("%s", cases[i]);
}

TEST(malformed_attributes_withdraw)
{
	const char *cases[] = { "40010103" USUAL,
				"4001020000" USUAL,
				"4002060501 0000fde8" USUAL,
				"4002020200" USUAL,
				"4002060202 0000fde8" USUAL,
				"4002070201 0000fde8 02" USUAL,
				"400303c00002" USUAL,
				USUAL "800403000000",
				USUAL "400500",
				USUAL "c00800",
				USUAL "c00803000000",
				USUAL "800903000000",
				USUAL "800a00",
				USUAL "800a050000000000",
				USUAL "c0100400000000",
				USUAL "801800",
				USUAL "c019080000000000000000",
				USUAL "c020080000000000000000",
				USUAL "c08003000000" };

	assert_withdraws(cases, ARRAY_SIZE(cases), true);
}

TEST(wrong_flags_missing_attributes_and_overruns_withdraw)
{
	const char *cases[] = { "c0010100" USUAL,
				USUAL "802910" MPLS,
				"400200 400304c0000201",
				"40010100 400304c0000201",
				"40010100 400200",
				USUAL "c02911" MPLS,
				USUAL "c029",
				USUAL "d02900" };

	assert_withdraws(cases, ARRAY_SIZE(cases), true);
}

TEST(discarded_attributes_keep_the_route)
{
	const char *cases[] = { USUAL "40060100",
				USUAL "c0070100",
				USUAL "40010109",
				USUAL "c0630100",
				USUAL "c01008ffff000000000000",
				USUAL "c0290100" };
	struct bgp_update update;

	assert_withdraws(cases, ARRAY_SIZE(cases), false);
	assert_int_equal(parse(USUAL "f0290010" MPLS "c0290100", HOST, &update), BGP_OK);
	assert_int_equal(update.bier.size, 16);
}

TEST(unreadable_prefixes_reset_the_session)
{
	const struct {
		const char *attributes, *nlri;
		enum bgp_error error;
	} cases[] = {
		{ USUAL, "21c000020100", BGP_BAD_NETWORK },
		{ USUAL, "20c00002", BGP_BAD_NETWORK },
		{ "800f03000201 800f03000201", "", BGP_BAD_ATTRIBUTE_LIST },
		{ "800f020002", "", BGP_BAD_OPTIONAL_ATTRIBUTE },
		{ "c00f03000201", "", BGP_BAD_OPTIONAL_ATTRIBUTE },
		{ "800f05000201 8120", "", BGP_BAD_OPTIONAL_ATTRIBUTE },
		{ "800e0400020110", "", BGP_BAD_OPTIONAL_ATTRIBUTE },
		{ "800e09000201 04c0000201 00", "", BGP_BAD_OPTIONAL_ATTRIBUTE },
		{ USUAL "800e09000201", HOST, BGP_BAD_ATTRIBUTE_LIST },
		{ "40010109", "", BGP_BAD_ATTRIBUTE_LIST },
		{ "40010109 406300", HOST, BGP_UNKNOWN_WELL_KNOWN }, /* the stronger action wins */
	};
	struct bgp_update update;

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(parse(cases[i].attributes, cases[i].nlri, &update),
				 cases[i].error);
	assert_int_equal(bgp_update_parse(hex("0000 0001"), true, &update), BGP_BAD_ATTRIBUTE_LIST);
	assert_int_equal(bgp_update_parse(hex("0001 21 0000"), true, &update), BGP_BAD_NETWORK);
}

TEST(fields_come_in_any_order_and_mix)
{
	struct bgp_update update;

	assert_int_equal(
		parse(USUAL "800f14000201 80" V6 "800e26000201 10" V6 "00 80" V6, HOST, &update),
		BGP_OK);
	assert_null(update.withdraw_because);
	assert_int_equal(update.withdrawn[1].list.size, 17);
	assert_int_equal(update.reached[1].list.size, 17);
	assert_false(update.end_of_rib[0] || update.end_of_rib[1]);
}

static struct bytes body_of(const struct bgp_writer *writer, enum bgp_type expected)
{
	enum bgp_type type;
	size_t size;

	assert_int_equal(bgp_header_parse(writer->at, &type, &size), BGP_OK);
	assert_true(type == expected && size == writer->size);
	return (struct bytes){ writer->at + BGP_HEADER, size - BGP_HEADER };
}

TEST(announcements_are_read_back)
{
	for (int v6 = 0; v6 < 2; v6++) {
		struct advertisement route = { .attribute = hex(MPLS),
					       .zone = "eu-west-1\xC3\xA4" };
		char zone[MAX_ZONE + 1];
		struct bgp_writer writer;
		struct bgp_update update;
		struct prefix prefix;

		ip_parse(v6 ? "2001:db8::1" : "192.0.2.1", &route.prefix);
		assert_true(bgp_announce_write(&writer, &route, 65000));
		assert_false(bgp_update_parse(body_of(&writer, BGP_UPDATE), true, &update));
		assert_true(nlri_next(&update.reached[v6], &prefix) && !update.withdraw_because);
		assert_int_equal(writer.at[BGP_HEADER + 5], v6 ? 14 : 1); /* the first attribute */
		assert_true(prefix.length == 128 && ip_equal(&prefix.ip, &route.prefix));
		assert_memory_equal(update.bier.at - 3, hex("c02910" MPLS).at, 19);
		bgp_update_zone(&update, 65000, zone);
		assert_string_equal(zone, route.zone);
		bgp_update_zone(&update, 65001, zone);
		assert_string_equal(zone, "");
		bgp_end_of_rib_write(&writer, v6);
		assert_false(bgp_update_parse(body_of(&writer, BGP_UPDATE), true, &update));
		assert_true(update.end_of_rib[v6] && !update.end_of_rib[!v6]);
		route.attribute.size = BGP_MAX_MESSAGE - 20;
		assert_false(bgp_announce_write(&writer, &route, 65000));
	}
}

TEST(only_an_internal_peer_is_accepted)
{
	struct bgp_open own = { 4200000000, 1, 30, true, { false, true }, true, true, 60, true },
			peer;
	struct bgp_writer writer;

	bgp_open_write(&writer, &own);
	assert_false(bgp_open_parse(body_of(&writer, BGP_OPEN), &peer));
	assert_true(peer.restarting && peer.restart_time == 60 && !peer.unicast[0]);
	assert_int_equal(bgp_open_judge(&own, &peer), BGP_BAD_IDENTIFIER);
	peer.identifier = 2;
	assert_int_equal(bgp_open_judge(&own, &peer), BGP_OK);
	peer.hold_time = 2;
	assert_int_equal(bgp_open_judge(&own, &peer), BGP_BAD_HOLD_TIME);
	assert_false(bgp_open_parse(hex("04 fde8 001e 00000002 ff ff0005 020002 0200"), &peer));
	assert_int_equal(bgp_open_judge(&own, &peer), BGP_BAD_PEER_AS);
	own.asn = 65000;
	assert_int_equal(bgp_open_judge(&own, &peer), BGP_BAD_CAPABILITY);
}

TEST(a_fresh_route_replaces_a_stale_one)
{
	struct advertisement route = { .attribute = hex(MPLS), .zone = "old" }, other = route;
	struct rib rib = { .limit = 1 };
	struct rib_routes best;

	other.prefix.byte[0] = 1;
	assert_true(rib_put(&rib, 0, &route.prefix, &route));
	assert_false(rib_put(&rib, 0, &route.prefix, &other));
	rib_make_stale(&rib, 0);
	route.zone = "new";
	assert_true(rib_put(&rib, 1, &route.prefix, &route));
	best = rib_best(&rib);
	assert_int_equal(best.count, 1);
	assert_string_equal(best.at->zone, "new");
	free(best.at);
	rib_make_stale(&rib, 1);
	assert_true(rib_remove(&rib, 0, &route.prefix));
	assert_int_equal(rib_best(&rib).count, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(both_encapsulations_are_read),
		cmocka_unit_test(the_inner_nexthop_wins),
		cmocka_unit_test(bad_lengths_discard_the_attribute),
		cmocka_unit_test(unknown_tlvs_are_skipped),
		cmocka_unit_test(a_subdomain_twice_voids_the_attribute),
		cmocka_unit_test(a_bad_range_costs_only_itself),
		cmocka_unit_test(a_bsl_twice),
		cmocka_unit_test(overlapping_ranges),
		cmocka_unit_test(ubier_labels),
		cmocka_unit_test(malformed_attributes_withdraw),
		cmocka_unit_test(wrong_flags_missing_attributes_and_overruns_withdraw),
		cmocka_unit_test(discarded_attributes_keep_the_route),
		cmocka_unit_test(unreadable_prefixes_reset_the_session),
		cmocka_unit_test(fields_come_in_any_order_and_mix),
		cmocka_unit_test(announcements_are_read_back),
		cmocka_unit_test(only_an_internal_peer_is_accepted),
		cmocka_unit_test(a_fresh_route_replaces_a_stale_one),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
