/* Printing. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "cli/cli.h"

#define CELL_BREAK '\xFF' /* never part of UTF-8 */
#define WIDEST_COLUMN 40
#define SCREEN_COLUMNS 80
#define HANGING "    "

void print_json(json_t *json)
{
	json_dumpf(json, stdout, JSON_REAL_PRECISION(6));
	putchar('\n');
	json_decref(json);
}

void put_json_text(const char *text)
{
	const char *c = text;
	json_t *string;

	/* Most names need no escape, and there may be 65,535 of them. */
	while (c && *c >= ' ' && *c <= '~' && *c != '"' && *c != '\\')
		c++;
	if (c && !*c) {
		printf("\"%s\"", text);
		return;
	}
	string = json_string(text);
	json_dumpf(string ? string : json_null(), stdout, JSON_ENCODE_ANY);
	json_decref(string);
}

json_t *any_text_json(const char *text)
{
	json_t *json = json_string(text);

	return json ? json : json_string("?");
}

json_t *problems_json(const struct problems *problems)
{
	static const char *const gravity_names[] = { "notice", "warning", "loss" };
	json_t *list = json_array();

	for (int gravity = LOSS; gravity >= ADVICE; gravity--)
		EACH(problem, problems->list)
			if (problem->gravity == (enum gravity)gravity)
				json_array_append_new(
					list, json_pack("{ss so so so}", "severity",
							gravity_names[gravity], "subject",
							any_text_json(problem->subject), "message",
							any_text_json(problem->message), "remedy",
							any_text_json(problem->remedy)));
	return list;
}

const char *text_in(const json_t *object, const char *key)
{
	const char *text = json_string_value(json_object_get(object, key));

	return text ? text : "";
}

json_int_t number_in(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

bool flag_in(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

void sort_json(json_t *list, int (*order)(const void *a, const void *b))
{
	size_t count = json_array_size(list);
	json_t **items = xcalloc(count, sizeof(void *));

	for (size_t i = 0; i < count; i++)
		items[i] = json_incref(json_array_get(list, i));
	qsort((void *)items, count, sizeof(void *), order);
	for (size_t i = 0; i < count; i++)
		json_array_set_new(list, i, items[i]);
	free((void *)items);
}

void put_json_ids(FILE *out, const json_t *ids)
{
	uint32_t *numbers = xcalloc(json_array_size(ids), sizeof(*numbers));

	for (size_t i = 0; i < json_array_size(ids); i++)
		numbers[i] = json_integer_value(json_array_get(ids, i));
	put_ids(out, numbers, json_array_size(ids));
	free(numbers);
}

json_t *ids_json(const uint32_t *ids, size_t count)
{
	json_t *list = json_array();

	for (size_t i = 0; i < count; i++)
		json_array_append_new(list, json_integer(ids[i]));
	return list;
}

const char *tunnel_name(enum tunnel tunnel)
{
	static const char *const names[] = { NULL, "mpls-in-udp", "mpls-in-udp", "bierin6",
					     "sid-list" };

	return names[tunnel];
}

void grid_row(struct grid *grid, const char *format, ...)
{
	char *marked = arena_text(&grid->arena, format), *text, *rest;
	va_list args;

	for (char *tab = marked; (tab = strchr(tab, '\t'));)
		*tab = CELL_BREAK;
	va_start(args, format);
	if (vasprintf(&text, marked, args) < 0)
		text = NULL;
	va_end(args);
	rest = arena_text(&grid->arena, text ? text : "");
	free(text);
	for (size_t cell = 0; grid->columns ? cell < grid->columns : rest != NULL; cell++)
		*PUSH(grid->cells) = rest ? strsep(&rest, (char[]){ CELL_BREAK, 0 }) : "";
	if (!grid->columns)
		grid->columns = grid->cells.count;
}

static size_t width_of(const char *text)
{
	size_t width = 0;

	for (; *text; text++)
		width += (unsigned char)*text < ' ' ? 4 : (*text & 0xC0) != 0x80;
	return width;
}

size_t print_wrapped(FILE *out, const char *text)
{
	struct arena arena = { 0 };
	char *rest = arena_text(&arena, text), *word;
	size_t lines = 1, column = 0;

	for (bool first = true; (word = strsep(&rest, " ")); first = false) {
		bool fits =
			column <= strlen(HANGING) || column + 1 + width_of(word) <= SCREEN_COLUMNS;

		if (out) {
			fputs(first ? "" : fits ? " " : "\n" HANGING, out);
			put_text(out, word);
		}
		lines += !fits;
		column = (fits ? column + !first : strlen(HANGING)) + width_of(word);
		/* The terminal breaks a word that is longer than a line. */
		for (; column > SCREEN_COLUMNS; column -= SCREEN_COLUMNS)
			lines++;
	}
	if (out)
		fputc('\n', out);
	arena_free(&arena);
	return lines;
}

struct short_text duration_text(int64_t seconds)
{
	static const struct {
		int64_t seconds;
		const char *name;
	} units[] = { { 86400, "days" }, { 3600, "h" }, { 60, "min" }, { 1, "s" } };
	struct short_text text;
	size_t i = 0;

	while (i + 1 < ARRAY_SIZE(units) && seconds < 2 * units[i].seconds)
		i++;
	snprintf(text.s, sizeof(text.s), "%lld %s", (long long)(MAX(seconds, 0) / units[i].seconds),
		 units[i].name);
	return text;
}

/* A grid with nothing below its heading is not printed. */
void grid_print(struct grid *grid)
{
	size_t *widths = NEW(&grid->arena, size_t, grid->columns);

	for (size_t i = 0; i < grid->cells.count; i++)
		widths[i % grid->columns] = MAX(widths[i % grid->columns],
						MIN(width_of(grid->cells.at[i]), WIDEST_COLUMN));
	for (size_t i = 0; i < grid->cells.count && grid->cells.count > grid->columns; i++) {
		size_t column = i % grid->columns, width = width_of(grid->cells.at[i]);

		fputs(column ? "" : "  ", stdout);
		put_text(stdout, grid->cells.at[i]);
		if (column + 1 < grid->columns)
			printf("%*s", (int)(widths[column] - MIN(width, widths[column]) + 2), "");
		else
			putchar('\n');
	}
	free(grid->cells.at);
	arena_free(&grid->arena);
	*grid = (struct grid){ 0 };
}

void print_names(const json_t *names, const char *before, const char *after)
{
	for (size_t i = 0; i < json_array_size(names); i++) {
		fputs(i ? ", " : before, stdout);
		put_text(stdout, json_string_value(json_array_get(names, i)));
	}
	fputs(json_array_size(names) ? after : "", stdout);
}
