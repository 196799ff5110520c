/* Reading a topology file for a command, and saying what is wrong with it. */
#ifndef ROUTER_SOURCE_H
#define ROUTER_SOURCE_H

#include <stdio.h>

#include "topology/topology.h"

struct source {
	const char *path; /* "-" is standard input */
	struct read_options options;
	bool may_learn; /* the command can use a file that names a protocol */
};

/* Whether "dns:NAME" stands in place of a file, which then is a list with that one line. */
bool source_is_name(const char *path);
/* To be freed; NULL after an error. It reads just past the size limit, and no further. */
char *source_read(const char *path, size_t *size);
const char *source_name(const char *path);
void finding_print(FILE *out, const char *path, const struct finding *finding);
/* As topology_read(). If the source has a table of names, the file's new ones are looked up. */
struct topology *source_topology(const struct source *source, const char *bytes, size_t size,
				 struct findings *findings);
/* Prints errors and the first few warnings. NULL if it cannot be used. */
struct topology *source_parse(const struct source *source, const char *bytes, size_t size);
struct topology *source_load(const struct source *source);
/* `name` NULL: this machine, by its host name or its addresses. NONE after an error. */
uint32_t source_node(const struct topology *topology, const char *name, const char *option);
/* Whether source_node() would fail only for want of this machine's address in the list. */
bool source_lacks(const struct topology *topology, const char *name);

#endif
