/* Notices when the topology file changes: by a write, a rename, or a symbolic link anywhere in its
 * path. */
#ifndef AGENT_FILE_WATCH_H
#define AGENT_FILE_WATCH_H

#include <sys/stat.h>

#include "agent/events.h"
#include "router/last_good.h"

struct file_watch {
	const char *path;
	struct stat read, seen; /* when it was last read; at the last look */
	struct timer timer;
	struct callback changed;
};

/* If the file is being written, waits a while for that to end. */
void file_await_rest(const char *path);
/* Reads it, and notes how it was. An error is the first since errors_forget(). */
struct file_text file_watch_read(struct file_watch *watch, const char *path);
/* Has the file count as changed. */
void file_watch_forget(struct file_watch *watch);
void file_watch_start(struct file_watch *watch, struct event_base *events, struct callback changed);
void file_watch_stop(struct file_watch *watch);

#endif
