/* A sender's account with a receiver, over a made-up network. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proto/ledger.h"
#include "util/clock.h"
#include "util/memory.h"
#include "wire.h"

#define SIZE 100L
#define HOUR (3600 * SECOND)

struct run {
	struct ledger ledger;
	uint64_t now, started;
	int64_t arrived, lost;
	uint32_t born, dice;
};

static struct run start(uint32_t seed)
{
	return (struct run){ .ledger.began = HOUR, .now = HOUR, .dice = seed };
}

static unsigned int roll(struct run *run, unsigned int sides)
{
	return (run->dice = mix32(run->dice + 1)) % sides;
}

static void send_packets(struct run *run, int64_t count, int64_t lost)
{
	run->ledger.sent.packets += count;
	run->ledger.sent.data += count * SIZE;
	run->arrived += count - lost;
	run->lost += lost;
}

static struct tally_record receipt_for(const struct run *run, struct amount told)
{
	return (struct tally_record){ .sent = told,
				      .got = { run->arrived, run->arrived * SIZE },
				      .born = run->born };
}

/* Up to `busy` packets are sent before the receiver reads its count, and before the review. */
static bool exchange(struct run *run, unsigned int busy)
{
	struct amount told = run->ledger.sent;
	struct tally_record receipt;
	bool news;

	run->now += 80 * MILLISECOND;
	send_packets(run, roll(run, busy + 1), 0);
	receipt = receipt_for(run, told);
	news = ledger_take(&run->ledger, &receipt, run->now - run->started, run->now);
	send_packets(run, roll(run, busy + 1), 0);
	ledger_review(&run->ledger, SIZE);
	return news;
}

static int64_t lost(const struct run *run)
{
	return (int64_t)ledger_lost(&run->ledger, SIZE);
}

static void no_loss_is_made_up_and_a_pause_makes_it_exact(void **state)
{
	(void)state;
	for (uint32_t seed = 0; seed < 2000; seed++) {
		struct run run = start(seed);

		for (int step = 0; step < 30; step++) {
			send_packets(&run, 50, roll(&run, 3) ? 0 : roll(&run, 51));
			exchange(&run, 20);
			assert_in_range(lost(&run), MAX(run.lost - 20, 0), run.lost);
		}
		exchange(&run, 0);
		assert_int_equal(lost(&run), run.lost);
	}
}

static void restarts_may_hide_a_loss_but_never_make_one_up(void **state)
{
	(void)state;
	for (uint32_t seed = 0; seed < 2000; seed++) {
		struct run run = start(seed);
		int64_t hidden;

		run.arrived = roll(&run, 2) * 1000L; /* from the sender's last agent */
		for (int step = 0; step < 30; step++) {
			send_packets(&run, 50, roll(&run, 3) ? 0 : roll(&run, 51));
			run.now += MILLISECOND;
			if (!roll(&run, 8)) {
				run.started = run.now;
				run.arrived = 0;
				run.born++;
			}
			exchange(&run, roll(&run, 2) * 20);
			assert_true(lost(&run) <= run.lost);
		}
		exchange(&run, 0);
		hidden = run.lost - lost(&run);
		send_packets(&run, 10, 3);
		exchange(&run, 0);
		assert_int_equal(lost(&run), run.lost - hidden);
	}
}

static void a_count_that_was_forgotten_in_a_pause_loses_nothing(void **state)
{
	struct run run = start(0);

	(void)state;
	send_packets(&run, 100, 7);
	exchange(&run, 0);
	run.arrived = 0;
	run.born++;
	send_packets(&run, 100, 5);
	exchange(&run, 0);
	assert_int_equal(lost(&run), 12);
}

static void late_packets_are_taken_back(void **state)
{
	struct run run = start(0);

	(void)state;
	send_packets(&run, 100, 30);
	assert_true(exchange(&run, 0));
	run.arrived += 30;
	exchange(&run, 0);
	assert_int_equal(lost(&run), 0);
}

/* Or a host would be doubted again whenever its flow paused. */
static void an_old_loss_that_shows_late_is_no_news(void **state)
{
	struct run run = start(1);
	struct amount told;

	(void)state;
	send_packets(&run, 100, 30);
	told = run.ledger.sent;
	send_packets(&run, 10, 0);
	assert_true(ledger_take(&run.ledger, (struct tally_record[]){ receipt_for(&run, told) },
				HOUR, run.now));
	ledger_review(&run.ledger, SIZE);
	assert_int_equal(lost(&run), 20);
	run.now += 10 * SECOND;
	assert_false(exchange(&run, 0));
	assert_int_equal(lost(&run), 30);
	send_packets(&run, 1, 1);
	assert_true(exchange(&run, 0));
}

static void hasty_answers_count_only_while_they_agree(void **state)
{
	struct run run = start(0);
	struct tally_record hasty;

	(void)state;
	exchange(&run, 0);
	send_packets(&run, 100, 2);
	hasty = receipt_for(&run, run.ledger.sent);
	for (int answers = 1; answers <= AGREEING; answers++) {
		ledger_expect_haste(&run.ledger);
		assert_int_equal(ledger_take_hasty(&run.ledger, &hasty), answers == AGREEING);
	}
	for (int unanswered = 0; unanswered <= AGREEING; unanswered++) {
		assert_int_equal(lost(&run), 2);
		ledger_expect_haste(&run.ledger);
	}
	assert_int_equal(lost(&run), 0);
}

static void a_lost_piece_of_a_packet_counts(void **state)
{
	struct run run = start(0);
	struct tally_record receipt;

	(void)state;
	send_packets(&run, 10, 0);
	receipt = (struct tally_record){ .sent = run.ledger.sent, .got = { 19, 10 * SIZE - 8 } };
	assert_true(ledger_take(&run.ledger, &receipt, HOUR, run.now));
	assert_int_equal(lost(&run), 1);
}

static void a_full_message_is_read_as_it_was_written(void **state)
{
	struct tally_header header = { RECEIPT, true, 7, 8, 9, 10 };
	struct tally_record record = { .network = 3, .sent = { 1, 2 }, .got = { 4, 5 }, .born = 6 },
			    read;
	struct tally_writer writer = { 0 };
	struct tally_reader reader;
	size_t written = 0, size;
	struct ip to;

	(void)state;
	ip_parse("239.1.1.1", &to);
	ip_parse("ff3e::1", &record.group);
	ip_parse("fd00::1", &record.source);
	while (tally_add(&writer, RECEIPT, &record, 1280))
		written++;
	size = tally_finish(writer.packet, writer.size, &header, &to, 0);
	assert_int_equal(written, 16); /* of 73 bytes each */
	assert_false(tally_parse(writer.packet, size - 1, &reader));
	assert_true(tally_parse(writer.packet, size, &reader));
	assert_true(reader.header.bfr_id == 7 && reader.header.trial == 8 &&
		    reader.header.marks == 9 && reader.header.uptime_ms == 10 &&
		    reader.header.wants_receipt);
	for (; tally_next(&reader, &read); written--)
		assert_true(ip_equal(&read.source, &record.source) && read.network == 3 &&
			    read.sent.data == 2 && read.got.packets == 4 && read.born == 6);
	assert_int_equal(written, 0);
	writer.packet[size - 1] ^= 1;
	assert_false(tally_parse(writer.packet, size, &reader));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(no_loss_is_made_up_and_a_pause_makes_it_exact),
		cmocka_unit_test(restarts_may_hide_a_loss_but_never_make_one_up),
		cmocka_unit_test(a_count_that_was_forgotten_in_a_pause_loses_nothing),
		cmocka_unit_test(late_packets_are_taken_back),
		cmocka_unit_test(an_old_loss_that_shows_late_is_no_news),
		cmocka_unit_test(hasty_answers_count_only_while_they_agree),
		cmocka_unit_test(a_lost_piece_of_a_packet_counts),
		cmocka_unit_test(a_full_message_is_read_as_it_was_written),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
