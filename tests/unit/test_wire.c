/* Addresses, and the messages that the agent reads and writes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "proto/echo.h"
#include "proto/membership.h"
#include "util/memory.h"

#define TEST(name) static void name(void **state __attribute__((unused)))

static struct ip ip(const char *text)
{
	struct ip out = { 0 };

	assert_true(ip_parse(text, &out));
	return out;
}

TEST(mac_spellings_give_one_address)
{
	const char *good[] = { "02:00:0a:00:00:0d", "02-00-0A-00-00-0D", "0200.0a00.000d",
			       "02000a00000d", "2:0:a:0:0:d" };
	const char *bad[] = {
		"",	     "02:00:0a:00:00",	 "02:00:0a:00:00:0d:", "02:00:0a:00:00:0g",
		"200.a00.d", "0x:00:0a:00:00:0d"
	};
	struct mac mac;

	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_true(mac_parse(good[i], &mac));
		assert_string_equal(mac_text(&mac).s, "02:00:0a:00:00:0d");
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(mac_parse(bad[i], &mac));
}

TEST(prefixes_end_between_bytes)
{
	struct ip inside = ip("fd00:0:7ff::"), outside = ip("fd00:0:800::");
	struct prefix prefix;

	assert_true(prefix_parse("fd00::/37", &prefix));
	assert_true(prefix_contains(&prefix, &inside));
	assert_false(prefix_contains(&prefix, &outside));
	assert_false(prefix_parse("10.0.0.0/33", &prefix));
	assert_false(prefix_parse("10.0.0.0/", &prefix));
}

TEST(reports_survive_a_round_trip_and_no_damage)
{
	const char *families[2][2] = { { "239.1.1.1", "10.0.0.1" }, { "ff3e::1", "2001:db8::1" } };
	struct extension extension = { .type = 65534, .subdomain = 3, .bfr_id = 700 };

	for (int i = 0; i < 2; i++) {
		struct ip group = ip(families[i][0]), source = ip(families[i][1]);
		struct membership_writer writer = { .source = source,
						    .destination = group,
						    .extension = &extension,
						    .limit = 500 };
		struct membership_message message;
		size_t added = 0, size;
		struct record record;

		while (report_add(&writer, ALLOW, &group, &source))
			added++;
		size = report_finish(&writer);
		assert_in_range(size, 400, 500);
		assert_true(membership_parse(writer.packet, size, 65534, &message));
		assert_int_equal(message.extension.bfr_id, 700);
		for (; next_record(&message, &record); added--) {
			assert_true(record.type == ALLOW && ip_equal(&record.group, &group) &&
				    record.source_count == 1);
			assert_memory_equal(record.sources, ip_bytes(&source), ip_size(&source));
		}
		assert_int_equal(added, 0);
		for (size_t cut = 0; cut < size; cut++)
			assert_false(membership_parse(writer.packet, cut, 65534, &message));
		writer.packet[size - 1] ^= 1;
		assert_false(membership_parse(writer.packet, size, 65534, &message));
	}
}

TEST(a_mapping_that_differs_from_the_header_gets_code_10)
{
	struct echo echo = { .type = ECHO_REQUEST,
			     .query_format = TIME_NTP,
			     .reply_mode = REPLY_BIER };
	struct echo_context context = { .incoming.bsl = 64, .has_entry = true };
	struct echo_writer writer;
	size_t fault;

	si_bitstring_add(&context.incoming, 5);
	echo_start(&writer, &echo, MAX_ECHO);
	echo_add_bits(&writer, TLV_ORIGINAL, &context.incoming);
	echo_add_bits(&writer, TLV_TARGET, &context.incoming);
	assert_true(echo_add_ddmap(&writer, 0, &(struct ip){ 0 }, 0, &context.incoming));
	assert_int_equal(echo_judge(writer.message, writer.size, &context, &fault), CODE_FORWARDED);
	si_bitstring_add(&context.incoming, 6);
	assert_int_equal(echo_judge(writer.message, writer.size, &context, &fault),
			 CODE_DDMAP_MISMATCH);
	assert_int_equal(echo_judge(writer.message, writer.size - 1, &context, &fault),
			 CODE_MALFORMED);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(mac_spellings_give_one_address),
		cmocka_unit_test(prefixes_end_between_bytes),
		cmocka_unit_test(reports_survive_a_round_trip_and_no_damage),
		cmocka_unit_test(a_mapping_that_differs_from_the_header_gets_code_10),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
