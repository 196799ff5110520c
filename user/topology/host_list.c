/*
 * Turns a list of hosts into the JSON of "hosts", which hosts.c then reads. This file decides only
 * which field of a line is what; the values are checked there.
 */
#include "topology/host_list.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "topology/fields.h"
#include "topology/host_names.h"
#include "topology/ini.h"
#include "topology/model.h"
#include "topology/spelling.h"

#define MAX_TITLES 10 /* lines above the first host */
#define MAX_ERRORS 100

/* What MPI's host files say of a host. */
static const char *const mpi_keys[] = { "slots", "max_slots", "cpu",	 "count",
					"port",	 "user",      "binding", "ifhn" };

struct parser {
	struct inventory inventory;
	bool in_inventory; /* the file has lines of Ansible's */
	enum section section;
	size_t values;
	struct fields fields;
	VECTOR(enum column) columns; /* from the heading; empty without one */
	char delimiter;		     /* of the heading */
	struct offsets offsets; /* of its columns, if spaces line them up and some are unknown */
	VECTOR(size_t) titles;	/* the lines that were skipped above the first host */
	json_t *last_title;
	bool started; /* a line with an address has been seen */
};

#define refuse(p, ...) \
	(report((p)->inventory.findings, ERROR, AT_LINE((p)->inventory.line), __VA_ARGS__), false)

static enum column key_named(const char *word)
{
	enum column column = column_named(word);

	return column != NO_COLUMN && same_word(word, column_key(column)) ? column : NO_COLUMN;
}

static bool is_mpi_key(const char *word)
{
	for (size_t i = 0; i < ARRAY_SIZE(mpi_keys); i++)
		if (same_word(word, mpi_keys[i]))
			return true;
	return false;
}

/* Also a mistyped one, so that its line is an error rather than a title. */
static bool resembles_address(const char *text)
{
	const char *dot = strchr(text, '.'), *colon = strchr(text, ':');

	return (isdigit((unsigned char)*text) && dot && dot[1]) ||
	       (colon && strchr(colon + 1, ':')) || *(dns_name_in(text) ?: "");
}

static bool starts_with_address(struct parser *p, char *line)
{
	split_line(line, 0, MAX_FIELDS, &p->fields);
	return p->fields.count && resembles_address(p->fields.at->text);
}

/* Takes p->fields as the heading. Returns how many columns are unknown, or -1 if none has the
 * address. */
static int name_columns(struct parser *p)
{
	size_t seen[NO_COLUMN + 1] = { 0 };
	bool has_other_address = false;

	EACH(field, p->fields)
		has_other_address |= column_named(field->text) == ADDRESS &&
				     !same_word(field->text, INTERNAL_IP);
	p->columns.count = 0;
	EACH(field, p->fields) {
		enum column key = has_other_address && same_word(field->text, INTERNAL_IP) ?
					  NO_COLUMN :
					  column_named(field->text);

		if (!*field->text && p->delimiter == '\t')
			continue; /* tabs that line the columns up */
		/* "IP address" is two fields if only spaces part them, but it is one column. */
		if (!p->delimiter && !p->offsets.count && key != NO_COLUMN && p->columns.count &&
		    p->columns.at[p->columns.count - 1] == key)
			continue;
		*PUSH(p->columns) = key != NO_COLUMN && seen[key] ? NO_COLUMN : key;
		seen[key]++;
	}
	return seen[ADDRESS] ? (int)seen[NO_COLUMN] : -1;
}

/* A heading such as "name,ip,zone" says what each column holds. False if it is just a title. */
static bool read_heading(struct parser *p, char *line)
{
	int unknown;

	p->delimiter = delimiter_of(line);
	split_line(line, p->delimiter, MAX_FIELDS, &p->fields);
	unknown = name_columns(p);
	/* Without delimiters, unknown words may be those of a title: "The address of each host". */
	if (unknown < 0 || (!p->delimiter && unknown))
		p->columns.count = 0;
	return p->columns.count;
}

/* The title above a row that makes no sense by itself may be a table's heading, as kubectl's is. */
static void read_title_as_heading(struct parser *p, bool needed)
{
	const char *title = json_string_value(p->last_title);
	struct arena arena = { 0 };

	if (!title || p->delimiter || (!needed && !strstr(title, "INTERNAL-IP")))
		return;
	find_columns(title, &p->offsets);
	if (split_columns(arena_text(&arena, title), &p->offsets, &p->fields) &&
	    name_columns(p) >= 0)
		p->titles.count--;
	else
		p->columns.count = p->offsets.count = 0;
	arena_free(&arena);
}

/* Whether to split the line into cells. Tabs may only line columns up, and a row may use spaces. */
static bool has_cells(const struct parser *p, const char *line)
{
	size_t cells = 1;

	if (!p->columns.count || !p->delimiter)
		return false;
	for (; *line; line++)
		cells += *line == p->delimiter;
	return p->delimiter == '\t' ? cells == p->columns.count : cells > 1;
}

static bool add_value(struct parser *p, json_t *host, enum column key, const char *text)
{
	const char *name = column_key(key);
	json_t *old = json_object_get(host, name);

	p->values++;
	if (key != NAME && key != ACCESS) {
		if (old)
			return refuse(p, "the %s is given twice; keep one", name);
		return !json_object_set_new(host, name, json_string(text));
	}
	if (!old)
		json_object_set_new(host, name, old = json_array());
	return !json_array_append_new(old, json_string(text));
}

/* In quotes or in a cell of their own, several interfaces are one field. */
static bool add_field(struct parser *p, json_t *host, enum column key, char *text)
{
	if (key != ACCESS)
		return !*text || key == NO_COLUMN || add_value(p, host, key, text);
	for (char *name; (name = strsep(&text, ", ")) && p->values <= MAX_VALUES;)
		if (*name)
			add_value(p, host, ACCESS, name);
	return true;
}

/* "zone b" and "zone:b" would otherwise be taken for more names. */
static bool lacks_equals_sign(const struct fields *fields, const struct field *field, char *word)
{
	size_t length = strcspn(field->text, ":");
	enum column key;

	snprintf(word, LONGEST_KEY, "%.*s", (int)MIN(length, LONGEST_KEY - 1), field->text);
	key = key_named(word);
	return (key == ZONE || key == BFR_ID || key == BEHIND_NAT) &&
	       (field->text[length] ||
		(field + 1 < fields->at + fields->count && !strchr(field[1].text, '=')));
}

/* Without MPI's count of processes, or a port. Anything else stays whole, for the error to quote.
 */
static char *bare_address(char *text)
{
	char copy[64];

	snprintf(copy, sizeof(copy), "%s", text);
	return is_address(without_port(copy)) ? without_port(text) : text;
}

static bool read_fields(struct parser *p, json_t *host)
{
	bool in_access = false;

	EACH(field, p->fields) {
		size_t column = field - p->fields.at;
		enum column key = column < p->columns.count ? p->columns.at[column] :
				  p->offsets.count	    ? NO_COLUMN :
				  column		    ? NAME :
							      ADDRESS;
		char *text = field->text, *equals = strchr(text, '='), word[LONGEST_KEY];

		if (equals && !p->offsets.count) {
			enum column given;

			*equals = 0;
			given = key_named(text);
			if (given == NO_COLUMN && key != NO_COLUMN && !is_mpi_key(text))
				return refuse(p,
					      "\"%.64s=\" is unknown; a line takes zone=, bfr_id= "
					      "and access=, or behind_nat=",
					      text);
			key = given;
			text = equals + 1;
		} else if (in_access && field->after_comma) {
			key = ACCESS;
		} else if (key == NAME && lacks_equals_sign(&p->fields, field, word)) {
			return refuse(p, "write this as %s=VALUE", word);
		}
		in_access = key == ACCESS && (equals || in_access);
		if (key == ADDRESS)
			text = bare_address(text);
		if (!add_field(p, host, key, text))
			return false;
	}
	return true;
}

/* The lines that every /etc/hosts starts with. */
static bool is_boilerplate(const struct ip *address, const char *name)
{
	return name && (ip_is_loopback(address) || !strncmp(name, "ip6-", 4) ||
			!strcmp(name, "broadcasthost"));
}

static void add_host(struct parser *p, json_t *host)
{
	const char *address = json_string_value(json_object_get(host, "address"));
	const char *name = json_string_value(json_array_get(json_object_get(host, "name"), 0));
	struct prefix prefix;

	if (!address) {
		(void)refuse(p, "there is no address; add it, or make the line a comment with #");
	} else if (!dns_name_in(address) && !prefix_parse(address, &prefix)) {
		(void)refuse(
			p,
			"\"%.64s\" is no IPv4 or IPv6 address; write a line as \"10.20.3.7 "
			"db1 zone=b\" (names are not looked up, except in dns:NAME), or make it "
			"a comment with #",
			address);
	} else if (dns_name_in(address) || !is_boilerplate(&prefix.ip, name)) {
		inventory_add(&p->inventory, json_incref(host));
	}
	json_decref(host);
}

static bool all_addresses(const struct fields *fields)
{
	EACH(field, *fields)
		if (!is_address(field->text = bare_address(field->text)) &&
		    !dns_name_in(field->text))
			return false;
	return true;
}

/*
 * If a table's columns are no longer lined up, only those up to the address can be told apart, and
 * only if none of them is empty. An address that comes too early shows that one is.
 */
static bool split_loose_row(struct parser *p, char *line)
{
	size_t kept = 0;

	split_line(line, ' ', MAX_HOST_ENTRIES, &p->fields);
	EACH(field, p->fields) {
		if (!*field->text || (kept && p->columns.at[kept - 1] == ADDRESS))
			continue;
		if (p->columns.at[kept] == NO_COLUMN && is_address(field->text))
			return refuse(
				p,
				"cannot tell which column %s is in; line it up under its heading",
				field->text);
		p->fields.at[kept++] = *field;
	}
	p->fields.count = kept;
	for (; kept < p->columns.count; kept++)
		if (p->columns.at[kept] != NO_COLUMN && p->columns.at[kept] != ADDRESS)
			report(p->inventory.findings, WARNING, AT_LINE(p->inventory.line),
			       "the %s is ignored, as the columns are not lined up under their "
			       "headings",
			       column_key(p->columns.at[kept]));
	return true;
}

static void read_row(struct parser *p, char *line)
{
	json_t *host;

	if (!p->offsets.count)
		split_line(line, has_cells(p, line) ? p->delimiter : 0, MAX_HOST_ENTRIES,
			   &p->fields);
	else if (!split_columns(line, &p->offsets, &p->fields) && !split_loose_row(p, line))
		return;
	if (!p->columns.count && all_addresses(&p->fields)) {
		EACH(field, p->fields)
			add_host(p, json_pack("{ss}", "address", field->text));
	} else if (p->fields.count > MAX_FIELDS) {
		(void)refuse(p,
			     "more than %d fields, which is the limit; put each host on a line "
			     "of its own",
			     MAX_FIELDS);
	} else if (read_fields(p, host = json_object())) {
		add_host(p, host);
	} else {
		json_decref(host);
	}
}

/* Empty lines, empty rows of a spreadsheet, and rules such as "-----". */
static bool says_nothing(const char *line)
{
	return !line[strspn(line, " \t,;|\"-=+_*~\x1A\f")];
}

/* Up to the first host. `text` has the same as `line`, which is cut up. */
static void read_top_line(struct parser *p, char *line, json_t *text)
{
	const char *whole = json_string_value(text);
	size_t length = json_string_length(text);
	bool address_first = starts_with_address(p, line);

	memcpy(line, whole, length + 1);
	p->started = address_first || holds_address(whole, length) || strstr(whole, " slots=");
	if (p->started) {
		read_title_as_heading(p, !address_first);
		read_row(p, line);
	} else if (!read_heading(p, line)) {
		*PUSH(p->titles) = p->inventory.line;
		json_decref(p->last_title);
		p->last_title = json_incref(text);
	}
}

static void read_line(struct parser *p, char *line)
{
	json_t *text;

	clean_line(line);
	if (says_nothing(line))
		return;
	text = json_string(line); /* which is NULL unless it is UTF-8 */
	if (!text) {
		(void)refuse(p, LEGACY_CODE_PAGE);
		return;
	}
	if (p->in_inventory && !p->columns.count && ini_read_line(&p->inventory, &p->section, line))
		p->started |= p->inventory.lines.count != 0;
	else if (p->started || p->columns.count)
		read_row(p, line);
	else
		read_top_line(p, line, text);
	json_decref(text);
}

static bool within_limits(struct parser *p)
{
	if (p->values > MAX_VALUES)
		return refuse(p, "more than %d values, which is the limit", MAX_VALUES);
	return p->inventory.lines.count <= MAX_HOST_ENTRIES && p->titles.count <= MAX_TITLES &&
	       p->inventory.findings->count[ERROR] < MAX_ERRORS;
}

static void report_titles(struct parser *p)
{
	if (p->inventory.lines.count) {
		EACH(line, p->titles)
			report(p->inventory.findings, NOTICE, AT_LINE(*line),
			       "skipped as a heading, as it has no address; a # in front makes it "
			       "a comment");
	} else if (!p->inventory.findings->count[ERROR]) {
		p->inventory.line = p->titles.count ? p->titles.at[0] : 1;
		(void)refuse(
			p, "expected JSON, YAML or a list of hosts, which has an IP address on "
			   "each line, as in \"10.20.3.7 db1\"; names are not looked up, except in "
			   "dns:NAME");
	}
}

json_t *host_list_parse(struct utf8 file, struct lines *lines)
{
	struct parser p = { .inventory = inventory_new(file.findings),
			    .in_inventory = is_inventory(file.at) };
	char *line = file.at;

	if (strlen(file.at) < file.size) {
		report_at(&file, strlen(file.at),
			  "a zero byte, so this is no text file; save it as plain text or CSV");
		line = NULL;
	}
	while (line && within_limits(&p)) {
		char *end = line + strcspn(line, "\r\n");
		char *next = *end ? end + 1 + (end[0] == '\r' && end[1] == '\n') : NULL;

		*end = 0;
		p.inventory.line++;
		read_line(&p, line);
		line = next;
	}
	report_titles(&p);
	free(p.fields.at);
	free(p.columns.at);
	free(p.offsets.at);
	free(p.titles.at);
	json_decref(p.last_title);
	return inventory_finish(&p.inventory, lines);
}
