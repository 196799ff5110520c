#include "dataplane/losses.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <sched.h>
#include <stdlib.h>

#include "dataplane/counters.h"
#include "dataplane/io.h"
#include "dataplane/kernel.h"
#include "util/clock.h"
#include "util/log.h"
#include "util/thread.h"

/* A visit takes its time from a CPU that forwards, so it must be short. */
#define MOST_VISITED_ENTRIES 16384 /* slots times CPUs */
#define VISIT_READINGS 8
#define VISITS_PATIENCE (100 * MILLISECOND)

/* One CPU's copies, or all CPUs'. */
struct tally {
	int64_t asked, made;
};

struct reader {
	const struct dataplane *dp;
	uint32_t slots, *keys;
	bool *counts_copies;	 /* by slot; a group's counts what it received */
	struct traffic *traffic; /* by slot, then by CPU */
	struct counter *waiting; /* by CPU */
};

/* For one CPU, the bounds are signed: its copies may be made on another. */
struct visit {
	struct reader *reader;
	size_t cpu;
	int64_t least, most;
	bool done;
};

static struct reader reader_new(const struct dataplane *dp, const struct notes *notes)
{
	struct reader r = { dp, .slots = json_array_size(notes_traffic(notes)) };

	r.keys = xcalloc(r.slots, sizeof(*r.keys));
	r.counts_copies = xcalloc(r.slots, sizeof(*r.counts_copies));
	r.traffic = xcalloc(r.slots * possible_cpus(), sizeof(*r.traffic));
	r.waiting = xcalloc(possible_cpus(), sizeof(*r.waiting));
	for (uint32_t slot = 0; slot < r.slots; slot++)
		r.counts_copies[slot] = slot == LOCAL_TRAFFIC ||
					counts_copies(json_array_get(notes_traffic(notes), slot));
	return r;
}

static void reader_free(struct reader *r)
{
	free(r->keys);
	free(r->counts_copies);
	free(r->traffic);
	free(r->waiting);
}

static int read_traffic(struct reader *r)
{
	uint32_t count = r->slots, end;

	if (bpf_map_lookup_batch(r->dp->map[MAP_TRAFFIC], NULL, &end, r->keys, r->traffic, &count,
				 NULL) &&
	    errno != ENOENT)
		return fail_errno(errno, "cannot read the counters");
	return 0;
}

static struct tally tally_of(const struct reader *r, size_t first_cpu, size_t cpus)
{
	struct tally tally = { 0 };

	for (uint32_t slot = 0; slot < r->slots; slot++) {
		const struct traffic *each = &r->traffic[slot * possible_cpus() + first_cpu];

		for (size_t i = 0; i < cpus; i++) {
			tally.asked += (int64_t)each[i].xdp_copies;
			tally.made += r->counts_copies[slot] ? (int64_t)each[i].xdp_packets : 0;
		}
	}
	return tally;
}

static bool has_packets_between_passes(struct reader *r, size_t cpu)
{
	for (uint32_t bank = 0; r->dp->params.recirc_in && bank < 2; bank++)
		if (array_read(r->dp, MAP_COUNTERS, COUNT_BETWEEN_PASSES + bank, 1, 0,
			       r->waiting) ||
		    r->waiting[cpu].packets)
			return true;
	return false;
}

/*
 * A CPU makes the copies that it asked for before it runs a process again. So while this runs
 * there, none is on its way, and two readings with no packet between them are exact.
 */
static void *pay_visit(void *argument)
{
	struct visit *v = argument;
	struct tally before = { 0 }, now;
	bool settled = false;

	for (int n = 0; n < VISIT_READINGS && !read_traffic(v->reader); n++, before = now) {
		now = tally_of(v->reader, v->cpu, 1);
		if (settled) {
			v->done = true;
			v->least = MAX(v->least, before.asked - now.made);
			v->most = MIN(v->most, now.asked - before.made);
			if (v->least >= v->most)
				break;
		}
		settled = !has_packets_between_passes(v->reader, v->cpu);
		if (!settled)
			sched_yield();
	}
	return NULL;
}

/* A real-time kernel lets a process interrupt the making of copies. */
static bool may_visit(const struct reader *r)
{
	return r->slots * possible_cpus() <= MOST_VISITED_ENTRIES && !kernel_is_real_time();
}

static struct loss loss_between(int64_t least, int64_t most)
{
	return (struct loss){ MAX(least, 0), MAX(MAX(least, most), 0) };
}

/* `earlier` is the reading before `r`'s. A CPU whose two counts were equal in both has lost
 * nothing, so no thread is sent there. */
static bool visit_cpus(struct reader *r, const struct reader *earlier, struct loss *out)
{
	uint64_t deadline = now_ns() + VISITS_PATIENCE;
	int64_t least = 0, most = 0;

	for (size_t cpu = 0; cpu < possible_cpus(); cpu++) {
		struct tally before = tally_of(earlier, cpu, 1), now = tally_of(r, cpu, 1);
		struct visit visit = { r, cpu, INT64_MIN, INT64_MAX, false };

		if (now.asked == before.made && before.asked == now.made)
			continue;
		if (!may_visit(r) || !run_on_cpu(cpu, deadline, pay_visit, &visit) || !visit.done)
			return false;
		least += visit.least;
		most += visit.most;
	}
	*out = loss_between(least, most);
	return true;
}

/* Without visits, the copies that are made during the wait hide as many lost ones. */
static int wait_for_copies(const struct dataplane *dp, struct reader *r,
			   const struct reader *earlier, struct loss *out)
{
	struct tally before = tally_of(earlier, 0, possible_cpus()),
		     now = tally_of(r, 0, possible_cpus());
	int64_t most = now.asked - before.made;

	if (before.asked > now.made && (wait_for_packets(dp) || read_traffic(r)))
		return -1;
	*out = loss_between(before.asked - tally_of(r, 0, possible_cpus()).made, most);
	return 0;
}

int copies_lost(const struct dataplane *dp, const struct notes *notes, struct loss *out)
{
	struct reader earlier = reader_new(dp, notes), r = reader_new(dp, notes);
	int error = read_traffic(&earlier) || read_traffic(&r) ||
		    (!visit_cpus(&r, &earlier, out) && wait_for_copies(dp, &r, &earlier, out));

	reader_free(&earlier);
	reader_free(&r);
	return error ? -1 : 0;
}

/* The slot that has no group takes the corrections, so that the first CPU owes the whole loss. */
static int rebalance(const struct dataplane *dp, const struct notes *notes, uint64_t lost)
{
	struct reader r = reader_new(dp, notes);
	int error = read_traffic(&r);
	struct traffic *spare = &r.traffic[LOCAL_TRAFFIC * possible_cpus()];

	for (size_t cpu = 0; cpu < possible_cpus(); cpu++) {
		struct tally tally = tally_of(&r, cpu, 1);

		spare[cpu].xdp_copies += tally.made - tally.asked + (cpu ? 0 : lost);
	}
	error = error || array_write(dp, MAP_TRAFFIC, LOCAL_TRAFFIC, 1, spare);
	reader_free(&r);
	return error;
}

/* An update replaces notes that cannot be read, so they must not stop it here. */
int copies_lost_carry_over(const struct dataplane *from, const struct dataplane *to)
{
	struct notes notes;
	struct loss loss;
	int error = !notes_read(from, &notes) &&
		    (copies_lost(from, &notes, &loss) || rebalance(to, &notes, loss.least));

	notes_free(&notes);
	return error ? -1 : 0;
}

/* Packets that are still in a queue are not lost, so they get time to arrive. */
int spread_lost(const struct dataplane *dp, const struct counter *before, struct loss *out)
{
	struct counter now[MAX_COUNTERS];
	int64_t most;

	*out = (struct loss){ 0 };
	if (!before[COUNT_SPREAD].packets)
		return 0;
	if (counters_read(dp, now))
		return -1;
	most = (int64_t)(now[COUNT_SPREAD].packets - before[COUNT_SPREAD_ARRIVED].packets);
	if (before[COUNT_SPREAD].packets > now[COUNT_SPREAD_ARRIVED].packets &&
	    (wait_for_packets(dp) || counters_read(dp, now)))
		return -1;
	*out = loss_between(
		(int64_t)(before[COUNT_SPREAD].packets - now[COUNT_SPREAD_ARRIVED].packets), most);
	return 0;
}
