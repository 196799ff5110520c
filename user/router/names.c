#include "router/names.h"

#include <stdlib.h>

#include "router/describe.h"

static unsigned int noted(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

unsigned int usual_subdomain(const struct notes *notes)
{
	const json_t *private = json_object_get(notes->json, PRIVATE_NOTES), *sd;
	size_t i;

	if (json_object_get(private, "overlay"))
		return noted(private, "overlay");
	json_array_foreach(json_object_get(notes->json, "subdomains"), i, sd)
		if (noted(sd, "bfr_id"))
			return noted(sd, "id");
	return 0;
}

const json_t *noted_subdomain(const struct notes *notes, unsigned int subdomain)
{
	const json_t *sd;
	size_t i;

	json_array_foreach(json_object_get(notes->json, "subdomains"), i, sd)
		if (noted(sd, "id") == subdomain)
			return sd;
	return NULL;
}

const char *noted_name(const struct notes *notes, unsigned int subdomain, unsigned int bfr_id)
{
	struct bfer bfer;

	for (size_t cursor = 0; notes_next_bfer(notes, &cursor, &bfer);)
		if (bfer.subdomain == subdomain && bfer.bfr_id == bfr_id)
			return bfer.id;
	return "nobody";
}

void names_index(struct bfer_names *names, const struct notes *notes, unsigned int subdomain)
{
	struct bfer bfer;

	*names = (struct bfer_names){ .by_id = xcalloc(MAX_BFR_ID + 1, sizeof(char *)) };
	for (size_t cursor = 0; notes_next_bfer(notes, &cursor, &bfer);)
		if (bfer.subdomain == subdomain)
			names->by_id[bfer.bfr_id] = arena_text(&names->arena, bfer.id);
}

const char *name_if_any(const struct bfer_names *names, unsigned int bfr_id)
{
	return names->by_id && bfr_id <= MAX_BFR_ID ? names->by_id[bfr_id] : NULL;
}

const char *name_of_bfer(struct bfer_names *names, unsigned int bfr_id)
{
	return name_if_any(names, bfr_id) ?: arena_printf(&names->arena, "#%u", bfr_id);
}

void names_free(struct bfer_names *names)
{
	free((void *)names->by_id);
	arena_free(&names->arena);
	*names = (struct bfer_names){ 0 };
}
