/* Splits lines as people type them and as spreadsheets save them. */
#include "topology/fields.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "topology/spelling.h"
#include "util/address.h"

#define DELIMITERS ",;|\t"

#define DIGITS "0123456789"

/* The key of the JSON, and then other headings of its column. */
static const char *const headings[NO_COLUMN][12] = {
	{ "address", "ip", "addr", "ip address", "ip addr", "ipv4", "ipv6", "private ip",
	  "private ip address", INTERNAL_IP },
	{ "name", "host", "host name", "node", "server", "fqdn" },
	{ "zone", "az", "availability zone" },
	{ "bfr_id" },
	{ "access" },
	{ "behind_nat" },
};

enum column column_named(const char *heading)
{
	for (enum column column = 0; column < NO_COLUMN; column++)
		for (size_t i = 0; headings[column][i]; i++)
			if (same_word(heading, headings[column][i]))
				return column;
	return NO_COLUMN;
}

const char *column_key(enum column column)
{
	return headings[column][0];
}

bool is_address(const char *text)
{
	return prefix_parse(text, &(struct prefix){ 0 });
}

/* Whether some run of these characters is an address, apart from the marks that may end a word. */
static bool has_run(const char *text, size_t length, const char *characters)
{
	for (size_t start = 0, end; start < length; start = end + 1) {
		size_t size = strspn(text + start, characters);
		char word[64];

		end = start + size;
		if (start && isalpha((unsigned char)text[start - 1]))
			continue;
		if (size > 1 && text[start] == ':' && text[start + 1] != ':') {
			start++;
			size--;
		}
		snprintf(word, sizeof(word), "%.*s", (int)MIN(size, sizeof(word) - 1),
			 text + start);
		size = strlen(word);
		if (size > 2 && strchr(".:", word[size - 1]) && word[size - 2] != ':')
			word[size - 1] = 0;
		if (strpbrk(word, DIGITS) && is_address(word))
			return true;
	}
	return false;
}

bool holds_address(const char *text, size_t length)
{
	return has_run(text, length, DIGITS ".") || has_run(text, length, DIGITS "abcdefABCDEF:.");
}

char *without_port(char *text)
{
	char *colon = strrchr(text, ':');
	bool bracketed = colon && *text == '[' && colon[-1] == ']';

	if (!colon || !colon[1] || colon[1 + strspn(colon + 1, DIGITS)] ||
	    (!bracketed && strchr(text, ':') != colon))
		return text;
	colon[-bracketed] = 0;
	return text + bracketed;
}

json_t *split_names(const char *text)
{
	json_t *names = json_array();

	for (size_t length; *(text += strspn(text, ", ")); text += length)
		json_array_append_new(names, json_stringn(text, length = strcspn(text, ", ")));
	return names;
}

/* In UTF-8: the no-break spaces of web pages, the zero-width space, and a stray byte-order mark. */
static const char *const odd_spaces[] = { "\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x8B",
					  "\xEF\xBB\xBF" };

static size_t odd_space_at(const char *text)
{
	for (size_t i = 0; (*text & 0x80) && i < ARRAY_SIZE(odd_spaces); i++)
		if (!strncmp(text, odd_spaces[i], strlen(odd_spaces[i])))
			return strlen(odd_spaces[i]);
	return 0;
}

void clean_line(char *line)
{
	char *out = line;
	bool quoted = false;

	for (const char *in = line; *in && (quoted || *in != '#'); in++) {
		size_t odd = odd_space_at(in);
		char c = odd ? ' ' : *in;

		in += odd ? odd - 1 : 0;
		quoted ^= c == '"';
		/* "zone = b" is "zone=b". */
		while (c == '=' && out > line && out[-1] == ' ')
			out--;
		if (c != ' ' || (out > line && out[-1] != '='))
			*out++ = c;
	}
	*out = 0;
}

char delimiter_of(const char *line)
{
	const char *found = strpbrk(line, ",;|");

	return found ? *found : strchr(line, '\t') ? '\t' : 0;
}

/* Ends the field at the first of `ends` outside quotes. Returns the rest, or NULL if none. */
static char *cut_field(char *text, const char *ends, char *ended_by)
{
	char *in = text + strspn(text, " "), *out = text;
	bool quoted = false;

	for (; *in && (quoted || !strchr(ends, *in)); in++) {
		if (*in == '"')
			quoted = !quoted;
		else if (out > text || (*in != ' ' && *in != '\t'))
			*out++ = *in;
	}
	*ended_by = *in;
	while (out > text && (out[-1] == ' ' || out[-1] == '\t'))
		out--;
	*out = 0;
	return *ended_by ? in + 1 : NULL;
}

void split_line(char *line, char delimiter, size_t limit, struct fields *out)
{
	const char *ends = delimiter ? (char[]){ delimiter, 0 } : DELIMITERS " ";
	bool after_comma = false;

	out->count = 0;
	while (line && out->count <= limit) {
		char *text = line, ended_by;

		line = cut_field(text, ends, &ended_by);
		if (*text || delimiter) {
			*PUSH(*out) = (struct field){ text, after_comma };
			after_comma = false;
		}
		after_comma |= ended_by == ',';
	}
}

void find_columns(const char *heading, struct offsets *out)
{
	size_t gap = strstr(heading, "  ") ? 2 : 1, length = strlen(heading);

	out->count = 0;
	*PUSH(*out) = 0;
	for (size_t at = gap; at < length && out->count <= MAX_FIELDS; at++)
		if (heading[at] != ' ' && heading[at - 1] == ' ' && heading[at - gap] == ' ')
			*PUSH(*out) = at;
}

bool split_columns(char *line, const struct offsets *columns, struct fields *out)
{
	size_t length = strlen(line);

	EACH(start, *columns)
		if (*start && *start <= length && line[*start - 1] != ' ')
			return false;
	EACH(start, *columns)
		if (*start && *start <= length)
			line[*start - 1] = 0;
	out->count = 0;
	EACH(start, *columns) {
		char *text = line + MIN(*start, length), ended_by;

		cut_field(text, "", &ended_by);
		*PUSH(*out) = (struct field){ text, false };
	}
	return true;
}
