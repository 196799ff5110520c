/* Recognises a file's format from its first lines. */
#include "topology/format.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "topology/host_names.h"
#include "topology/ini.h"
#include "util/address.h"

#define SPACE " \t\r\n"
#define LINES_SEEN 10

static bool starts_with(const char *text, const char *start)
{
	return !strncmp(text, start, strlen(start));
}

static const char *line_end(const char *text)
{
	return text + strcspn(text, "\r\n");
}

/* Skips spaces, and the comments of all formats. */
static const char *skip_blanks(const char *text)
{
	for (;;) {
		const char *end;

		text += strspn(text, SPACE);
		if (*text == '#' || starts_with(text, "//"))
			text = line_end(text);
		else if (starts_with(text, "/*") && (end = strstr(text + 2, "*/")))
			text = end + 2;
		else
			return text;
	}
}

static bool starts_with_address(const char *text)
{
	char word[64];

	snprintf(word, sizeof(word), "%.*s", (int)MIN(strcspn(text, SPACE ",;#"), sizeof(word) - 1),
		 text);
	return prefix_parse(word, &(struct prefix){ 0 }) || *(dns_name_in(word) ?: "");
}

/* "key:" or "key: value", before any comment or setting. */
static bool has_yaml_key(const char *line)
{
	for (; *line && !strchr("\r\n#=", *line); line++)
		if (*line == ':' &&
		    (strchr(SPACE, line[1]) || starts_with(line + 1, NO_BREAK_SPACE)))
			return true;
	return false;
}

static bool starts_with_word(const char *text, const char *word)
{
	return starts_with(text, word) && strchr(SPACE, text[strlen(word)]);
}

/* The rest starts with a word, and is GML, YAML, or a list of hosts that may have a title. */
static enum format format_of_lines(const char *line)
{
	bool yaml = (*line != ';' && has_yaml_key(line)) || starts_with_word(line, "-") ||
		    starts_with_word(line, "---") || *line == '%';

	for (int i = 0; i < LINES_SEEN && *line; i++, line = skip_blanks(line_end(line))) {
		/* "Hosts:" above addresses is a title, though it looks like a key. */
		if (starts_with_address(line) && (i < 2 || line[-1] == '\n' || line[-1] == '\r'))
			return FORMAT_HOST_LIST;
		if (is_section_line(line) && (!i || line[-1] == '\n' || line[-1] == '\r'))
			return FORMAT_HOST_LIST;
		if (starts_with(line, "graph") && line[5 + strspn(line + 5, SPACE)] == '[')
			return FORMAT_GML;
		if (yaml && line + strcspn(line, "[{") < line_end(line))
			break; /* YAML's lists in brackets may have an address on each line */
	}
	return yaml ? FORMAT_YAML : FORMAT_HOST_LIST;
}

/* "[web]" starts a section of an INI file. */
static bool starts_json_list(const char *text)
{
	return starts_with(text, "[null,") || (!isalpha((unsigned char)text[1]) && text[1] != '_');
}

enum format format_of(const struct utf8 *file)
{
	const char *start = skip_blanks(file->at);

	/* A JSON key is in double quotes, and YAML's {hosts: [...]} needs none. */
	if (*start == '{') {
		const char *key = skip_blanks(start + 1);

		return isalpha((unsigned char)*key) || *key == '\'' ? FORMAT_YAML : FORMAT_JSON;
	}
	if (!*start || *start == '/' || (*start == '[' && starts_json_list(start)))
		return FORMAT_JSON;
	return *start == '<' ? FORMAT_XML : format_of_lines(start);
}
