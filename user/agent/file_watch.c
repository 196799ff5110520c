/* One stat() follows the whole path, where inotify would need a watch on each of its steps. */
#include "agent/file_watch.h"

#include <string.h>

#include "router/source.h"
#include "util/log.h"

#define POLL (300 * MILLISECOND)
#define MOST_POLLS 10 /* that a start waits for */

/* A file that is missing, or is a pipe, is all zeros. */
static struct stat look_at(const char *path)
{
	struct stat status;

	return strcmp(path, "-") != 0 && !stat(path, &status) && S_ISREG(status.st_mode) ?
		       status :
		       (struct stat){ 0 };
}

static bool same(const struct stat *a, const struct stat *b)
{
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino && a->st_size == b->st_size &&
	       a->st_mtim.tv_sec == b->st_mtim.tv_sec && a->st_mtim.tv_nsec == b->st_mtim.tv_nsec;
}

struct file_text file_watch_read(struct file_watch *watch, const char *path)
{
	struct file_text text = { 0 };

	errors_forget();
	watch->path = path;
	watch->read = watch->seen = look_at(path);
	text.bytes = source_read(path, &text.size);
	text.bytes = text.bytes ? xrealloc(text.bytes, text.size + 1) : NULL;
	return text;
}

void file_watch_forget(struct file_watch *watch)
{
	watch->read = (struct stat){ 0 };
}

/* Half a list of hosts is a valid list, so the file must have come to rest. */
static void look(void *context)
{
	struct file_watch *watch = context;
	struct stat now = look_at(watch->path);
	bool at_rest = same(&now, &watch->seen);

	watch->seen = now;
	timer_in(&watch->timer, POLL);
	if (at_rest && !same(&now, &watch->read))
		watch->changed.call(watch->changed.context);
}

void file_await_rest(const char *path)
{
	struct stat before = { 0 }, now = look_at(path);

	if (now.st_mtim.tv_sec < time(NULL) - 1)
		return;
	for (int i = 0; i < MOST_POLLS && !same(&before, &now); i++) {
		sleep_ns(POLL);
		before = now;
		now = look_at(path);
	}
}

void file_watch_start(struct file_watch *watch, struct event_base *events, struct callback changed)
{
	watch->changed = changed;
	timer_init(&watch->timer, events, look, watch);
	timer_in(&watch->timer, POLL);
}

void file_watch_stop(struct file_watch *watch)
{
	timer_free(&watch->timer);
}
