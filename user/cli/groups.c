/* bier groups */
#include <stdlib.h>
#include <string.h>

#include "cli/flow_view.h"
#include "cli/screen.h"
#include "util/clock.h"

#define LISTED_ENDS 2  /* in one cell */
#define LISTED_ROWS 20 /* of the tables below that of the flows */
#define TOTALS 2       /* lines */
#define AROUND_TABLE 4 /* lines: a gap, a title, the heading, and "and 3 more" */

/* The rows of one table, of which only the first `limit` are kept. */
struct section {
	struct grid grid;
	size_t count, limit;
};

#define ADD_ROW(section, ...) \
	((section)->count++ < (section)->limit ? grid_row(&(section)->grid, __VA_ARGS__) : (void)0)

static size_t height(const struct section *section)
{
	return section->count ? AROUND_TABLE + MIN(section->count, section->limit) : 0;
}

static void cut(struct section *section, size_t rows)
{
	section->limit = rows;
	section->grid.cells.count =
		MIN(section->grid.cells.count, (1 + rows) * section->grid.columns);
}

static void print_section(struct section *section, const char *title)
{
	if (section->count)
		printf(title ? "\n%s\n" : "\n", title);
	grid_print(&section->grid);
	if (section->count > section->limit)
		printf(MORE_ROWS, section->count - section->limit);
}

/* Three digits, as in 850, 12.0k or 1.25M. */
static struct short_text scaled(const json_t *number)
{
	double value = (double)json_integer_value(number);
	struct short_text text = { "-" };
	const char *unit = " kMGT";

	for (; value >= 999.5 && unit[1]; unit++)
		value /= 1000;
	if (*unit != ' ')
		snprintf(text.s, sizeof(text.s), "%.*f%c", (value < 9.995) + (value < 99.95), value,
			 *unit);
	else if (json_is_integer(number))
		snprintf(text.s, sizeof(text.s), "%.0f", value);
	return text;
}

static const char *end_text(struct arena *arena, const json_t *end)
{
	const char *container = text_in(end, "container"), *interface = text_in(end, "interface");

	if (json_object_get(end, "host"))
		return text_in(end, "host");
	if (number_in(end, "pid"))
		return arena_printf(arena, "%s[%lld]%s%s", text_in(end, "program"),
				    number_in(end, "pid"), *container ? " in " : "", container);
	return *container ? arena_text(arena, container) : arena_printf(arena, "(%s)", interface);
}

/* The programs, and then the hosts. */
static const char *ends_text(struct arena *arena, const json_t *programs, const json_t *hosts)
{
	size_t local = json_array_size(programs), count = local + json_array_size(hosts),
	       shown = count > LISTED_ENDS + 1 ? LISTED_ENDS : count;
	const char *text = count ? "" : "-";

	for (size_t i = 0; i < shown; i++)
		text = arena_printf(arena, "%s%s%s", text, i ? ", " : "",
				    end_text(arena, i < local ? json_array_get(programs, i) :
								json_array_get(hosts, i - local)));
	return shown < count ? arena_printf(arena, "%s and %zu more", text, count - shown) : text;
}

static const char *group_text(struct arena *arena, const json_t *flow)
{
	const char *group = text_in(flow, "group"), *network = text_in(flow, "network");

	if (number_in(flow, "port"))
		group = arena_printf(arena, strchr(group, ':') ? "[%s]:%lld" : "%s:%lld", group,
				     number_in(flow, "port"));
	return arena_printf(arena, "%s%s%s", group, *network ? " in " : "", network);
}

static const char *lost_text(struct arena *arena, const json_t *lost)
{
	return json_is_integer(lost) ? arena_printf(arena, "%lld", json_integer_value(lost)) : "?";
}

/* At a sender, the worst receiver's. */
static const json_t *worst_loss(const json_t *flow)
{
	const json_t *worst = json_object_get(flow, "lost"), *receiver;
	size_t i;

	json_array_foreach(json_object_get(flow, "receivers"), i, receiver)
		if (!json_is_integer(worst) ||
		    number_in(receiver, "lost") > json_integer_value(worst))
			worst = json_object_get(receiver, "lost");
	return worst;
}

static void add_flow(struct section *flows, const json_t *flow)
{
	struct arena *arena = &flows->grid.arena;
	const json_t *senders = json_object_get(flow, "senders"), *lost = worst_loss(flow);

	ADD_ROW(flows, "%s\t%s\t%s\t%s\t%lld\t%s\t%s\t%s", group_text(arena, flow),
		text_in(flow, "source"), scaled(json_object_get(flow, "packets_per_second")).s,
		scaled(json_object_get(flow, "bits_per_second")).s, number_in(flow, "packets"),
		lost ? lost_text(arena, lost) : "-",
		json_array_size(senders) ? ends_text(arena, senders, NULL) : text_in(flow, "host"),
		ends_text(arena, json_object_get(flow, "listeners"),
			  json_object_get(flow, "receivers")));
}

static void add_loss(struct section *losses, const json_t *flow, const char *who,
		     const json_t *loss, bool all)
{
	struct arena *arena = &losses->grid.arena;
	bool any = number_in(loss, "lost");

	if (any || all)
		ADD_ROW(losses, "%s\t%s\t%s\t%s\t%s", group_text(arena, flow),
			text_in(flow, "source"), who,
			lost_text(arena, json_object_get(loss, "lost")),
			any ? arena_printf(
				      arena, "%s, %s ago", text_in(loss, "lost_where"),
				      duration_text(time(NULL) - number_in(loss, "last_lost")).s) :
			      "-");
}

/* With `all`, also the receivers and programs that lost nothing. */
static void add_losses(struct section *losses, const json_t *flow, bool all)
{
	struct arena *arena = &losses->grid.arena;
	const json_t *end;
	size_t i;

	if (json_object_get(flow, "lost"))
		add_loss(losses, flow, "this host", flow, all);
	json_array_foreach(json_object_get(flow, "receivers"), i, end)
		add_loss(losses, flow, text_in(end, "host"), end, all);
	json_array_foreach(json_object_get(flow, "listeners"), i, end)
		if (all || number_in(end, "dropped"))
			ADD_ROW(losses, "%s\t%s\t%s\t%s\t%s", group_text(arena, flow),
				text_in(flow, "source"), end_text(arena, end),
				lost_text(arena, json_object_get(end, "dropped")),
				number_in(end, "dropped") ? "at its socket, whose buffer was full" :
							    "-");
}

static void add_waiting(struct section *waiting, struct flow_view *view)
{
	json_t *list = waiting_json(view), *join;
	struct arena *arena = &waiting->grid.arena;
	size_t i;

	json_array_foreach(list, i, join)
		ADD_ROW(waiting, "%s\t%s\t%s", group_text(arena, join),
			*text_in(join, "source") ? text_in(join, "source") : "any",
			ends_text(arena, json_object_get(join, "listeners"), NULL));
	json_decref(list);
}

static void print_totals(const struct flow_view *view)
{
	size_t count[2] = { 0 };
	double bits[2] = { 0 };

	EACH(row, view->rows) {
		count[row->flow->sent_here]++;
		bits[row->flow->sent_here] += row->bit_rate;
	}
	put_text(stdout, text_in(view->flows.notes.json, "node"));
	for (int sent = 1; sent >= 0; sent--) {
		json_t *rate = json_integer((json_int_t)bits[sent]);

		printf(sent ? " sends " : ", and receives ");
		printf(count[sent] ? "%zu flow%s" : "no flow", count[sent],
		       count[sent] > 1 ? "s" : "");
		if (bits[sent] >= 1)
			printf(" at %s bit/s", scaled(rate).s);
		json_decref(rate);
	}
	putchar('\n');
	if (!view->has_agent || !view->router->live->config.filter_listeners)
		puts(view->has_agent ? "Losses are counted only with \"overlay\": \"igmp\"" :
				       "Losses are not counted, as no agent is running");
}

static int busiest_first(const void *a, const void *b)
{
	const struct flow_row *x = *(const struct flow_row *const *)a,
			      *y = *(const struct flow_row *const *)b;

	return (x->bit_rate < y->bit_rate) - (x->bit_rate > y->bit_rate) ?: (x > y) - (x < y);
}

/* `lines` is the height of a window to fit, or 0. Each lower table gets up to a sixth of it. */
static void print_view(struct flow_view *view, bool all, bool watching, size_t lines)
{
	size_t lower = lines ? MAX(lines / 6, 1) : all ? SIZE_MAX : LISTED_ROWS;
	struct section flows = { .limit = lines ?: SIZE_MAX }, losses = { .limit = lower },
		       waiting = { .limit = lower };
	const struct flow_row **order = xcalloc(view->rows.count, sizeof(void *));

	grid_row(&flows.grid, "group\tsource\tpkt/s\tbit/s\tpackets\tlost\tfrom\tto");
	grid_row(&losses.grid, "group\tsource\treceiver\tlost\twhere");
	grid_row(&waiting.grid, "group\tsource\tby");
	for (size_t i = 0; i < view->rows.count; i++)
		order[i] = &view->rows.at[i];
	if (watching)
		qsort((void *)order, view->rows.count, sizeof(void *), busiest_first);
	for (size_t i = 0; i < view->rows.count; i++) {
		json_t *flow = flow_json(view, order[i]);

		add_flow(&flows, flow);
		add_losses(&losses, flow, all);
		json_decref(flow);
	}
	add_waiting(&waiting, view);
	if (lines)
		cut(&flows, lines - MIN(lines - 1, TOTALS + AROUND_TABLE + height(&losses) +
							   height(&waiting)));
	print_totals(view);
	print_section(&flows, NULL);
	print_section(&losses, all ? "Receivers" : "Losses");
	print_section(&waiting, "Joined here, but nothing has come");
	free((void *)order);
}

/* A flow at a time, as each may list a thousand receivers. */
static void print_view_json(struct flow_view *view)
{
	json_t *rest = json_pack(
		"{sb sb sO? so}", "applied", view->applied, "agent", view->has_agent, "node",
		json_object_get(view->flows.notes.json, "node"), "waiting", waiting_json(view));

	putchar('{');
	json_dumpf(rest, stdout, JSON_EMBED);
	fputs(", \"groups\": [", stdout);
	EACH(row, view->rows) {
		json_t *flow = flow_json(view, row);

		fputs(row > view->rows.at ? ", " : "", stdout);
		json_dumpf(flow, stdout, 0);
		json_decref(flow);
	}
	puts("]}");
	json_decref(rest);
}

static void show(struct flow_view *view, const struct arguments *args, struct map *processes,
		 struct screen *screen)
{
	size_t lines;

	flow_view_find_ends(view, processes);
	lines = args->json ? 0 : screen_begin(screen);
	if (args->json)
		print_view_json(view);
	else if (view->applied)
		print_view(view, args->all || args->word_count, args->watch, args->all ? 0 : lines);
	else
		puts(NOT_RUNNING);
	fflush(stdout);
}

int command_groups(const struct arguments *args)
{
	uint64_t interval = args->interval > 0 ? (uint64_t)(args->interval * SECOND) : SECOND;
	long left = args->watch ? args->count : 1;
	struct map processes = { 0 };
	struct screen screen = { 0 };
	struct ip group = { 0 };
	struct flow_view view;
	int error;

	if (args->word_count && (!ip_parse(args->words[0], &group) || !ip_is_multicast(&group)))
		return usage_error("expected a multicast address, not \"%s\"", args->words[0]);
	error = flow_view_read(&view, args, &group, NULL);
	if (args->watch)
		screen_open(&screen, !args->json);
	/* Rates take a second look. */
	if (!error && !args->watch && (!view.rows.count || args->interval == 0)) {
		show(&view, args, &processes, &screen);
		left = 0;
	}
	for (; !error && left && screen_wait(&screen, interval); left -= left > 0) {
		struct flow_view earlier = view;

		error = flow_view_read(&view, args, &group, &earlier);
		flow_view_free(&earlier);
		if (!error)
			show(&view, args, &processes, &screen);
	}
	screen_close(&screen);
	flow_view_free(&view);
	map_free(&processes);
	return error ? EXIT_FAILED : EXIT_DONE;
}
