/* One slot has the path, a zero, and the file's bytes. Another has its DNS names' addresses. */
#include "router/last_good.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dataplane/kept.h"
#include "dataplane/programs.h"
#include "router/source.h"
#include "router/survey.h"
#include "service.h"

/* Links are not followed, as one of them may be what has broken. Standard input has no path. */
static const char *whole_path(struct arena *arena, const char *path)
{
	char *folder = *path == '/' || source_is_name(path) ? NULL : getcwd(NULL, 0);
	const char *whole = folder ? arena_printf(arena, "%s/%s", folder, path) : path;

	free(folder);
	return strcmp(path, "-") ? whole : NULL;
}

static void keep_names(const struct router *router, const struct host_names *names)
{
	json_t *all = host_names_json(names);
	char *text = json_object_size(all) ? json_dumps(all, JSON_COMPACT) : NULL;

	kept_put(router->live, KEPT_HOST_NAMES, text, text ? strlen(text) : 0);
	free(text);
	json_decref(all);
}

void last_good_keep(const struct router *router, const char *path, struct file_text text,
		    const struct host_names *names)
{
	struct arena arena = { 0 };
	const char *whole = whole_path(&arena, path);
	size_t head = whole ? strlen(whole) + 1 : 0, size = whole ? head + text.size : 0;
	char *both = NEW(&arena, char, size + 1);

	if (whole)
		memcpy(mempcpy(both, whole, head), text.bytes, text.size);
	kept_put(router->live, KEPT_FILE, both, size);
	keep_names(router, names);
	arena_free(&arena);
}

/* Goes on while `visit` returns false. */
static void visit_domains(bool (*visit)(const struct router *router, void *context), void *context)
{
	struct router *router = may_inspect_programs() ? router_open(0) : NULL;
	bool applied[MAX_DOMAIN + 1] = { 0 }, done = false;

	if (router && !router_survey(router))
		EACH(hook, router->hooks)
			applied[hook->domain] = true;
	for (unsigned int domain = 0; domain <= MAX_DOMAIN && !done; domain++) {
		if (!applied[domain])
			continue;
		router->domain = domain;
		done = (!domain || !router_survey(router)) && visit(router, context);
	}
	router_close(router);
}

struct search {
	const char *whole;
	struct file_text found;
};

static bool find_file(const struct router *router, void *context)
{
	struct search *search = context;
	size_t size, head = strlen(search->whole) + 1;
	char *both = kept_get(router->live, KEPT_FILE, &size);

	if (both && size >= head && !strcmp(both, search->whole))
		search->found = (struct file_text){ memmove(both, both + head, size - head + 1),
						    size - head };
	else
		free(both);
	return search->found.bytes;
}

struct file_text last_good_find(const char *path)
{
	struct arena arena = { 0 };
	struct search search = { .whole = whole_path(&arena, path) };

	if (search.whole)
		visit_domains(find_file, &search);
	arena_free(&arena);
	return search.found;
}

static bool recall_names(const struct router *router, void *names)
{
	size_t size;
	char *text = kept_get(router->live, KEPT_HOST_NAMES, &size);
	json_t *kept = text ? json_loads(text, 0, NULL) : NULL;

	host_names_recall(names, kept);
	json_decref(kept);
	free(text);
	return host_names_all_asked(names);
}

void last_good_recall(struct host_names *names)
{
	visit_domains(recall_names, names);
}

void last_good_forget(const struct router *router)
{
	kept_put(router->live, KEPT_FILE, NULL, 0);
	kept_put(router->live, KEPT_HOST_NAMES, NULL, 0);
	kept_put(router->live, KEPT_TROUBLES, NULL, 0);
}
