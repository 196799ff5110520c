#include "doctor/drops.h"

#include <stdlib.h>
#include <string.h>

#include "dataplane/counters.h"
#include "netlink/ethtool.h"
#include "router/describe.h"
#include "router/lock.h"
#include "router/stats.h"
#include "router/survey.h"

struct look {
	uint64_t updated; /* the time of the last update */
	struct counter samples[MAX_COUNTERS];
	struct loss drops[MAX_DROP_REASONS];
};

/* These are the file's or the hosts' own doing, or usual on a LAN. */
static bool is_intended(enum counter_id reason)
{
	return reason == DROP_NO_FLOW || reason == DROP_BOUNDARY || reason == DROP_OTHER_HOST ||
	       reason == DROP_CONGESTION || reason == DROP_OUTSIDE_DOMAIN || reason == DROP_FORGED;
}

static bool take_look(struct router *router, struct look *look)
{
	struct notes notes = { 0 };
	int lock = lock_changes();
	bool taken = lock >= 0 && !router_survey(router);

	*look = (struct look){ 0 };
	if (taken && router->live) {
		taken = !notes_read(router->live, &notes) &&
			!counters_read(router->live, look->samples) &&
			!router_drops(router, &notes, look->samples, look->drops);
		look->updated = json_integer_value(
			json_object_get(json_object_get(notes.json, PRIVATE_NOTES), "time"));
	}
	if (lock >= 0)
		unlock_changes(lock);
	notes_free(&notes);
	return taken;
}

/* Drops that no program saw have no time, so only a second look shows that they go on. */
static bool may_have_timeless_drops(const struct look *look)
{
	for (const struct counter_name *reason = drop_names; reason->name; reason++)
		if (look->drops[reason->id].most > look->samples[reason->id].packets)
			return true;
	return false;
}

/* A cloud limits the whole machine, so every NIC matters. */
static struct statistics read_throttling(const struct machine *machine)
{
	struct statistics statistics = { 0 };

	EACH(interface, machine->interfaces) {
		const struct driver *driver;
		char name[32];

		driver_get(interface->name, name);
		driver = driver_named(name);
		if (driver && driver->throttling)
			statistics_get(interface->name, is_throttling, driver, &statistics);
	}
	return statistics;
}

static bool has_risen(const struct statistic *now, const struct statistics *earlier)
{
	EACH(before, *earlier)
		if (!strcmp(before->interface, now->interface) && !strcmp(before->name, now->name))
			return now->value > before->value;
	return false;
}

/* The cloud counts the packets that it only delayed too, and other programs', so no loss is sure.
 */
static void examine_throttling(const struct machine *machine, struct problems *problems)
{
	struct statistics first = read_throttling(machine), last = { 0 };
	bool any = false;

	EACH(statistic, first)
		any |= statistic->value != 0;
	if (any) {
		sleep_ns(SECOND_LOOK);
		last = read_throttling(machine);
	}
	EACH(now, last) {
		bool recent = has_risen(now, &first);

		if (now->value)
			problem_add(problems, recent ? RISK : ADVICE, now->interface,
				    "send less, or choose a type of machine with a higher limit",
				    "the cloud delayed or dropped %llu packets on %s as %s%s",
				    (unsigned long long)now->value, now->interface, now->name,
				    recent ? ", some just now" : "");
	}
	free(first.at);
	free(last.at);
}

/* While a cluster grows, a newcomer has the new list before this host does. */
static void add_unlisted_sender(const struct router *router, uint64_t count,
				struct problems *problems)
{
	struct addresses_seen seen;
	struct ip source = { 0 };

	if (drop_addresses_read(router->live, DROP_BAD_SOURCE, &seen))
		source = ip_from(seen.source, sizeof(seen.source));
	problem_add(problems, RISK, "bad_source",
		    REMEDY(problems, "if %s is to be a host, give this one the list that has it",
			   ip_is_set(&source) ? ip_text(&source).s : "the sender"),
		    "%llu packets were dropped as bad_source, some just now: they came from a "
		    "machine that is not in this host's list",
		    (unsigned long long)count);
}

/* What was dropped before the last update may have been mended by it. */
int examine_drops(struct router *router, struct problems *problems)
{
	struct look first, last;

	if (!take_look(router, &first))
		return -1;
	last = first;
	if (may_have_timeless_drops(&first)) {
		sleep_ns(SECOND_LOOK);
		if (!take_look(router, &last))
			return -1;
	}
	for (const struct counter_name *reason = drop_names; reason->name; reason++) {
		const struct loss *before = &first.drops[reason->id];
		uint64_t time = last.samples[reason->id].time,
			 count = MAX(before->least, last.drops[reason->id].least);
		bool recent =
			(time > last.updated && time + RECENT > now_ns()) || count > before->most;

		if (count && recent && reason->id == DROP_BAD_SOURCE &&
		    (router->live->params.features & FEATURE_RELAYS))
			add_unlisted_sender(router, count, problems);
		else if (count)
			problem_add(problems, recent && !is_intended(reason->id) ? LOSS : ADVICE,
				    reason->name, "`bier monitor` shows each as it happens",
				    "%llu packets were dropped as %s%s: %s",
				    (unsigned long long)count, reason->name,
				    recent ? ", some just now" : "", reason->help);
	}
	examine_throttling(&router->machine, problems);
	return 0;
}
