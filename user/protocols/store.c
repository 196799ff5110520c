#include "protocols/store.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "dataplane/kept.h"
#include "router/lock.h"

#define KEPT_PROTOCOL KEPT_BGP

json_t *hex_json(const void *data, size_t size)
{
	char *text = xcalloc(size + 1, 2);
	json_t *json;

	for (size_t i = 0; i < 2 * size; i++)
		text[i] =
			"0123456789abcdef"[((const uint8_t *)data)[i / 2] >> (i % 2 ? 0 : 4) & 0xF];
	json = json_string_nocheck(text);
	free(text);
	return json;
}

struct bytes from_hex(struct arena *arena, const char *text)
{
	size_t size = strlen(text) / 2;
	uint8_t *bytes = NEW(arena, uint8_t, size + 1);

	for (size_t i = 0; i < 2 * size; i++)
		bytes[i / 2] = bytes[i / 2] << 4 | ((text[i] + (text[i] > '9' ? 9 : 0)) & 0xF);
	return (struct bytes){ bytes, size };
}

/* After a failure no file is left, as an outdated one would be believed. */
static bool write_file(const json_t *json, const char *key, unsigned int domain)
{
	struct run_path path = run_path(key, domain), draft = run_path("learnt-new", domain);
	mode_t mask = umask(077); /* it has a copy of the file, which may be private */
	bool written = !json_dump_file(json, draft.s, JSON_COMPACT) && !rename(draft.s, path.s);

	umask(mask);
	if (!written) {
		unlink(draft.s);
		unlink(path.s);
	}
	return written;
}

void store_save(const struct router *router, const char *key, int version, json_t *json)
{
	char *text;

	json_object_update_new(json, json_pack("{si sI}", "version", version, "namespace",
					       (json_int_t)router->namespace));
	text = write_file(json, key, router->domain) ? NULL : json_dumps(json, JSON_COMPACT);
	kept_put(router->live, KEPT_PROTOCOL, text, text ? strlen(text) : 0);
	free(text);
	json_decref(json);
}

json_t *store_load(const struct router *router, const char *key, int version)
{
	size_t size;
	char *text = kept_get(router->live, KEPT_PROTOCOL, &size);
	json_t *json = text ? json_loads(text, 0, NULL) :
			      json_load_file(run_path(key, router->domain).s, 0, NULL);

	free(text);
	/* The file is named for an inode, which a later namespace may get again. */
	if (router->live && json_integer_value(json_object_get(json, "version")) == version &&
	    (uint64_t)json_integer_value(json_object_get(json, "namespace")) == router->namespace)
		return json;
	json_decref(json);
	return NULL;
}

void store_forget(const struct router *router, const char *key)
{
	kept_put(router->live, KEPT_PROTOCOL, NULL, 0);
	store_remove(router->domain, key);
}

void store_remove(unsigned int domain, const char *key)
{
	unlink(run_path(key, domain).s);
}
