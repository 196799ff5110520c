/* bier stats and monitor */
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "cli/cli.h"
#include "cli/screen.h"
#include "dataplane/counters.h"
#include "router/stats.h"
#include "util/clock.h"

#define MONITOR_POLL (100 * MILLISECOND)
#define MONITOR_PAUSE SECOND /* between two lines for one reason */

/* With `before`, a rate; else the count itself. */
struct view {
	const json_t *before;
	double seconds;
};

static double value_of(const struct view *view, const json_t *now, const json_t *before,
		       const char *key)
{
	return view->before ? (double)MAX(number_in(now, key) - number_in(before, key), 0) /
				      view->seconds :
			      (double)number_in(now, key);
}

/* print_owners() has these. */
static bool counts_own_messages(enum counter_id id)
{
	return id == COUNT_OAM || (id >= COUNT_REPORTS_IMPOSED && id <= COUNT_PROBES);
}

static void print_named(const struct view *view, const json_t *stats, const char *section,
			const struct counter_name *names, const char *title)
{
	const json_t *now = json_object_get(stats, section),
		     *before = json_object_get(view->before, section);
	struct grid grid = { 0 };

	grid_row(&grid, "name\t%s\tmeaning", view->before ? "per second" : "packets");
	for (; names->name; names++)
		if (number_in(now, names->name) > number_in(before, names->name) &&
		    !counts_own_messages(names->id))
			grid_row(&grid, "%s\t%.0f\t%s", names->name,
				 value_of(view, now, before, names->name), names->help);
	printf("\n%s%s\n", title, grid.cells.count > grid.columns ? "" : ": none");
	grid_print(&grid);
}

static const char *traffic_name(struct arena *arena, const json_t *entry)
{
	if (json_object_get(entry, "neighbor"))
		return arena_printf(arena, "%s on %s", text_in(entry, "neighbor"),
				    text_in(entry, "interface"));
	return arena_printf(
		arena,
		json_is_true(json_object_get(entry, "ubier")) ? "SD %lld, BSL %lld, U-BIER" :
								"SD %lld, BSL %lld, SI %lld",
		number_in(entry, "subdomain"), number_in(entry, "bsl"), number_in(entry, "si"));
}

static void print_traffic(const struct view *view, const json_t *stats, const char *section,
			  const char *title)
{
	const char *unit = view->before ? "/s" : "";
	json_t *earlier = json_object(), *now;
	struct grid grid = { 0 };
	size_t i;

	json_array_foreach(json_object_get(view->before, section), i, now)
		json_object_set(earlier, traffic_name(&grid.arena, now), now);
	grid_row(&grid, "%s\tby XDP%s\tby TC%s\tbytes%s", title, unit, unit, unit);
	json_array_foreach(json_object_get(stats, section), i, now) {
		const char *name = traffic_name(&grid.arena, now);
		const json_t *before = json_object_get(earlier, name);

		if (!number_in(now, "packets"))
			continue;
		grid_row(&grid, "%s\t%.0f\t%.0f\t%.0f", name,
			 value_of(view, now, before, "xdp_packets"),
			 value_of(view, now, before, "tc_packets"),
			 value_of(view, now, before, "bytes"));
	}
	json_decref(earlier);
	fputs(grid.cells.count > grid.columns ? "\n" : "", stdout);
	grid_print(&grid);
}

static const struct owner {
	const char *title, *section, *started, *ended;
} owners[] = {
	{ "the users' packets", "users", "imposed", "delivered" },
	{ "joins and flow counts", "counters", "reports_imposed", "reports" },
	{ "pings and traces", "counters", "oam_imposed", "oam" },
	{ "probes", "counters", NULL, "probes" },
};

static void print_owners(const struct view *view, const json_t *stats)
{
	const char *unit = view->before ? "/s" : "";
	struct grid grid = { 0 };

	grid_row(&grid, "whose\tstarted here%s\tended here%s", unit, unit);
	for (const struct owner *owner = owners; owner < owners + ARRAY_SIZE(owners); owner++) {
		const json_t *now = json_object_get(stats, owner->section),
			     *before = json_object_get(view->before, owner->section);

		grid_row(&grid, "%s\t%s\t%.0f", owner->title,
			 owner->started ?
				 arena_printf(&grid.arena, "%.0f",
					      value_of(view, now, before, owner->started)) :
				 "-",
			 value_of(view, now, before, owner->ended));
	}
	putchar('\n');
	grid_print(&grid);
}

static void print_stats(const struct view *view, const json_t *stats)
{
	const json_t *now = json_object_get(stats, "counters"),
		     *before = json_object_get(view->before, "counters");

	if (!json_is_true(json_object_get(stats, "applied"))) {
		puts(NOTHING_APPLIED);
		return;
	}
	print_line("%s: received %.0f, sent %.0f%s", text_in(stats, "node"),
		   value_of(view, now, before, "received"), value_of(view, now, before, "sent"),
		   view->before ? " packets per second" : "");
	print_owners(view, stats);
	print_traffic(view, stats, "groups", "received in");
	print_traffic(view, stats, "neighbors", "sent to");
	print_named(view, stats, "counters", event_names, "At the edge, and between paths");
	print_named(view, stats, "drops", drop_names, "Drops");
}

static json_t *rates_json(const struct view *view, json_t *stats)
{
	const char *sections[] = { "counters", "drops" }, *key;
	json_t *rates = json_object(), *value;

	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		json_object_foreach(json_object_get(stats, sections[i]), key, value)
			json_object_set_new(
				rates, key,
				json_real(value_of(view, json_object_get(stats, sections[i]),
						   json_object_get(view->before, sections[i]),
						   key)));
	return rates;
}

/* Surveys again each time, as an apply may have loaded new programs. */
static json_t *read_stats(const struct arguments *args)
{
	int lock = lock_changes();
	struct router *router = lock < 0 ? NULL : router_of(args);
	json_t *stats = router ? router_stats(router) : NULL;

	unlock_changes(lock);
	router_close(router);
	return stats;
}

int command_stats(const struct arguments *args)
{
	uint64_t interval = args->interval > 0 ? (uint64_t)(args->interval * SECOND) : SECOND,
		 then = now_ns();
	json_t *stats = read_stats(args);
	struct screen screen = { 0 };

	if (stats && !args->watch && args->json)
		print_json(json_incref(stats));
	else if (stats && !args->watch)
		print_stats(&(struct view){ 0 }, stats);
	if (args->watch)
		screen_open(&screen, !args->json);
	for (long shown = 0;
	     stats && args->watch && shown != args->count && screen_wait(&screen, interval);
	     shown++) {
		json_t *before = stats;
		struct view view = { before, (double)(now_ns() - then) / SECOND };

		then = now_ns();
		stats = read_stats(args);
		if (stats && args->json) {
			json_object_set_new(stats, "rates", rates_json(&view, stats));
			print_json(json_incref(stats));
		} else if (stats) {
			screen_begin(&screen);
			print_stats(&view, stats);
		}
		fflush(stdout);
		json_decref(before);
	}
	screen_close(&screen);
	if (!stats)
		return EXIT_FAILED;
	json_decref(stats);
	return EXIT_DONE;
}

static json_t *address_json(const struct ip *ip)
{
	return ip_is_set(ip) ? json_string(ip_text(ip).s) : json_null();
}

/* The name of the cluster's host that has this address, unless that is its only name. */
static const char *host_at_address(const struct notes *notes, const struct ip *address)
{
	struct address_text text = ip_text(address);
	struct bfer bfer;

	for (size_t cursor = 0; notes_next_bfer(notes, &cursor, &bfer);)
		if (!strcmp(bfer.name, text.s) && strcmp(bfer.id, text.s) != 0)
			return bfer.id;
	return NULL;
}

static void print_drop(const struct arguments *args, const struct dataplane *dp,
		       const struct notes *notes, const struct counter_name *reason,
		       json_int_t count, const struct counter *sample)
{
	char interface[IFNAMSIZ] = "", clock[16];
	struct ip group = { 0 }, source = { 0 };
	struct addresses_seen seen;
	time_t now = time(NULL);
	const char *host = NULL;

	if (drop_addresses_read(dp, reason->id, &seen)) {
		group = ip_from(seen.group, sizeof(seen.group));
		source = ip_from(seen.source, sizeof(seen.source));
		host = host_at_address(notes, &source);
	}
	if_indextoname(sample->ifindex, interface);
	if (args->json) {
		print_json(json_pack("{sI ss sI so? si si so so}", "time", (json_int_t)now,
				     "reason", reason->name, "count", count, "interface",
				     *interface ? json_string(interface) : NULL, "bift_id",
				     sample->bift_id, "length", sample->length, "group",
				     address_json(&group), "source", address_json(&source)));
		return;
	}
	strftime(clock, sizeof(clock), "%T", localtime(&now));
	printf("%s %s x%lld", clock, reason->name, count);
	if (*interface) {
		fputs(" on ", stdout);
		put_text(stdout, interface);
		printf(sample->bift_id ? ", %u bytes, BIFT-id %u" : ", %u bytes", sample->length,
		       sample->bift_id);
	}
	if (ip_is_set(&source))
		printf(", from %s", ip_text(&source).s);
	if (host) {
		fputs(" (", stdout);
		put_text(stdout, host);
		putchar(')');
	}
	if (ip_is_set(&group))
		printf(" to %s", ip_text(&group).s);
	printf(": %s\n", reason->help);
}

/* Counters are polled, so any number of monitors can run, and no drop rate can flood one. */
int command_monitor(const struct arguments *args)
{
	struct router *router = router_of(args);
	json_int_t reported[MAX_DROP_REASONS] = { 0 };
	uint64_t quiet_until[MAX_DROP_REASONS] = { 0 };
	long left = args->count;
	bool failed = !router;

	if (router && !router->live)
		log_info("nothing is applied here yet; waiting");
	catch_interrupts();
	for (bool first = true; !failed && left && !interrupted(); first = false) {
		struct counter samples[MAX_COUNTERS] = { 0 };
		int lock = lock_changes();
		json_t *stats = lock < 0 || router_survey(router) ? NULL : router_stats(router);
		struct notes notes = { 0 };

		failed = !stats || (router->live && notes_read(router->live, &notes));
		unlock_changes(lock);
		failed = failed || (router->live && counters_read(router->live, samples));
		for (const struct counter_name *reason = drop_names;
		     !failed && left && reason->name; reason++) {
			json_int_t count = number_in(json_object_get(stats, "drops"), reason->name);

			if (first || !router->live)
				reported[reason->id] = count;
			if (count <= reported[reason->id] || now_ns() < quiet_until[reason->id])
				continue;
			print_drop(args, router->live, &notes, reason, count - reported[reason->id],
				   &samples[reason->id]);
			reported[reason->id] = count;
			quiet_until[reason->id] = now_ns() + MONITOR_PAUSE;
			left -= left > 0;
		}
		json_decref(stats);
		notes_free(&notes);
		if (first && !failed)
			log_debug("watching for drops");
		fflush(stdout);
		sleep_ns(left ? MONITOR_POLL : 0);
	}
	router_close(router);
	return failed ? EXIT_FAILED : EXIT_DONE;
}
