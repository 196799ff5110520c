/* From a file's bytes to JSON: encodings, comments, trailing commas and size limits. */
#ifndef TOPOLOGY_TEXT_H
#define TOPOLOGY_TEXT_H

#include <jansson.h>

#include "topology/findings.h"

/* The result lives in `arena` and must not be changed or released. NULL after an error. */
json_t *text_to_json(const char *bytes, size_t size, struct arena *arena,
		     struct findings *findings);

#endif
