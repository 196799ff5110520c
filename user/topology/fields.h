/* Splitting one line of a list of hosts into its fields, and telling what a field is. */
#ifndef TOPOLOGY_FIELDS_H
#define TOPOLOGY_FIELDS_H

#include <jansson.h>
#include <stdbool.h>

#include "util/memory.h"

struct field {
	char *text;	  /* without quotes, or spaces around it */
	bool after_comma; /* a comma parts it from the field before */
};

struct fields {
	struct field *at;
	size_t count, room;
};

#define MAX_FIELDS 128 /* on a line, unless they are all addresses */
#define INTERNAL_IP "internal ip"

enum column { ADDRESS, NAME, ZONE, BFR_ID, ACCESS, BEHIND_NAT, NO_COLUMN };

/* By any of its headings. */
enum column column_named(const char *heading);
/* Its key in "hosts". */
const char *column_key(enum column column);

bool is_address(const char *text);
/* Whether there is an address anywhere in the text, as in "host=10.20.0.11". */
bool holds_address(const char *text, size_t length);
/* Takes the ":4" off "10.20.0.11:4", "[fd00::1]:4" or "web1:4", in place. */
char *without_port(char *text);
/* A list of the words that commas or spaces part. */
json_t *split_names(const char *text);

/* Cuts off the comment, and tidies the spaces. Call this before the ones below. */
void clean_line(char *line);
/* The comma, semicolon, bar or tab that parts the cells of a table's line; 0 if there is none. */
char delimiter_of(const char *line);
/*
 * Cuts `line` into fields, in place. With a `delimiter`, each cell is a field, even if it is empty
 * or holds spaces. With 0, any run of spaces and delimiters parts two fields. It stops once there
 * are more than `limit`.
 */
void split_line(char *line, char delimiter, size_t limit, struct fields *out);

/* Where the columns of a table start. */
struct offsets {
	size_t *at;
	size_t count, room;
};

/* For a heading that spaces line up. If some are two or more apart, one space is part of a name. */
void find_columns(const char *heading, struct offsets *out);
/* Cuts `line` into cells, in place. False, with no change, if a word spans a column's start. */
bool split_columns(char *line, const struct offsets *columns, struct fields *out);

#endif
