/* The names that the live router has for BFR-ids. */
#ifndef ROUTER_NAMES_H
#define ROUTER_NAMES_H

#include "dataplane/notes.h"

struct bfer_names {
	struct arena arena;
	const char **by_id;
};

/* The sub-domain that joins use, or else the first in which this router has a BFR-id. */
unsigned int usual_subdomain(const struct notes *notes);
/* What describe() wrote of it, or NULL. */
const json_t *noted_subdomain(const struct notes *notes, unsigned int subdomain);

/* For a single id, as it walks through them all. "nobody" if no router has it. */
const char *noted_name(const struct notes *notes, unsigned int subdomain, unsigned int bfr_id);

void names_index(struct bfer_names *names, const struct notes *notes, unsigned int subdomain);
/* NULL if no router has the id. */
const char *name_if_any(const struct bfer_names *names, unsigned int bfr_id);
/* The same, but "#7" in place of NULL, which is how --to takes a BFR-id. */
const char *name_of_bfer(struct bfer_names *names, unsigned int bfr_id);
void names_free(struct bfer_names *names);

#endif
