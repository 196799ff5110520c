#include "router/troubles.h"

#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "dataplane/kept.h"
#include "util/log.h"

/* A path or a quotation from the file may not be UTF-8. */
static json_t *any_text(const char *text)
{
	struct arena arena = { 0 };
	char *plain = arena_text(&arena, text);
	json_t *json;

	for (char *c = plain; *c; c++)
		if (*c & 0x80)
			*c = '?';
	json = json_string(text) ?: json_string(plain);
	arena_free(&arena);
	return json;
}

void trouble_note(json_t *troubles, const char *key, const char *file)
{
	json_int_t since =
		json_integer_value(json_object_get(json_object_get(troubles, key), "since"));

	json_object_set_new(troubles, key,
			    json_pack("{so* so sI}", "file", file ? any_text(file) : NULL, "reason",
				      any_text(first_error()), "since", since ?: time(NULL)));
}

void troubles_publish(const struct router *router, const json_t *troubles)
{
	char *text = json_object_size(troubles) ? json_dumps(troubles, JSON_COMPACT) : NULL;

	kept_put(router->live, KEPT_TROUBLES, text, text ? strlen(text) : 0);
	free(text);
}

json_t *troubles_read(const struct router *router, bool has_agent)
{
	json_t *troubles = json_pack("{sn sn}", REFUSED_FILE, FAILED_UPDATE);
	size_t size;
	char *text = has_agent ? kept_get(router->live, KEPT_TROUBLES, &size) : NULL;

	if (text)
		json_object_update_new(troubles, json_loads(text, 0, NULL));
	free(text);
	return troubles;
}

const char *trouble_reason(const json_t *troubles, const char *key)
{
	return json_string_value(json_object_get(json_object_get(troubles, key), "reason"));
}
