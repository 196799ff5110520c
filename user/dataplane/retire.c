#include "dataplane/retire.h"

#include <bpf/bpf.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/clock.h"
#include "util/thread.h"

#define AT_ONCE 64
#define GRACE_PERIODS 4 /* one before a worker starts, its own two, and one that was under way */
#define SPARE_FILES 512
#define PATIENCE (2 * SECOND) /* another process may have the programs open */

struct retirement {
	pthread_t thread;
	struct retirement *earlier;
	uint32_t portsets_id;
	VECTOR(int) devmaps;
};

static struct retirement *latest;

static bool map_exists(uint32_t id)
{
	uint32_t next;

	return !bpf_map_get_next_id(id - 1, &next) && next == id;
}

/* An update of a map of maps ends with a grace period. */
static int make_clock(int *inner)
{
	LIBBPF_OPTS(bpf_map_create_opts, options);

	*inner = bpf_map_create(BPF_MAP_TYPE_ARRAY, NULL, sizeof(uint32_t), sizeof(uint32_t), 1,
				NULL);
	options.inner_map_fd = *inner;
	return bpf_map_create(BPF_MAP_TYPE_ARRAY_OF_MAPS, NULL, sizeof(uint32_t), sizeof(uint32_t),
			      1, &options);
}

static void finish(struct retirement *retirement)
{
	if (retirement)
		pthread_join(retirement->thread, NULL);
	free(retirement);
}

static void *let_go(void *argument)
{
	struct retirement *retirement = argument;
	uint64_t deadline = now_ns() + PATIENCE;
	int inner, clock = make_clock(&inner);

	finish(retirement->earlier);
	while (map_exists(retirement->portsets_id) && now_ns() < deadline)
		sleep_ns(2 * MILLISECOND);
	for (size_t i = 0; i < retirement->devmaps.count; i++) {
		for (int n = 0; i % AT_ONCE == 0 && n < (i ? GRACE_PERIODS : 1); n++)
			bpf_map_update_elem(clock, &(uint32_t){ 0 }, &inner, BPF_ANY);
		close(retirement->devmaps.at[i]);
	}
	close(clock);
	close(inner);
	free(retirement->devmaps.at);
	return NULL;
}

/* Descriptors from this number on are not to be had, or are left for other work. */
static rlim_t raise_file_limit(void)
{
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, 4 * PORTSET_SLOTS));
	setrlimit(RLIMIT_NOFILE, &limit);
	return limit.rlim_cur - MIN(limit.rlim_cur, SPARE_FILES);
}

static void hold_devmaps(struct retirement *retirement, int portsets)
{
	uint32_t slots[PORTSET_SLOTS], ids[PORTSET_SLOTS], count = PORTSET_SLOTS, end;
	rlim_t limit;
	int fd = 0;

	/* It ends with ENOENT, and leaves `count` as it was only if it could not start. */
	memset(ids, 0, sizeof(ids));
	bpf_map_lookup_batch(portsets, NULL, &end, slots, ids, &count, NULL);
	if (count <= AT_ONCE)
		return;
	limit = raise_file_limit();
	for (uint32_t i = 0; i < count && (fd < 0 || (rlim_t)fd < limit); i++)
		if ((fd = bpf_map_get_fd_by_id(ids[i])) >= 0)
			*PUSH(retirement->devmaps) = fd;
}

void portsets_retire(const struct dataplane *dp)
{
	struct retirement *retirement = xcalloc(1, sizeof(*retirement));
	struct bpf_map_info info = { 0 };
	uint32_t size = sizeof(info);

	if (dp && !bpf_obj_get_info_by_fd(dp->map[MAP_PORTSETS], &info, &size))
		hold_devmaps(retirement, dp->map[MAP_PORTSETS]);
	retirement->portsets_id = info.id;
	retirement->earlier = latest;
	if (retirement->devmaps.count &&
	    thread_start(&retirement->thread, NULL, let_go, retirement)) {
		latest = retirement;
	} else {
		EACH(fd, retirement->devmaps)
			close(*fd);
		free(retirement->devmaps.at);
		free(retirement);
	}
}

void portsets_await_retired(void)
{
	finish(latest);
	latest = NULL;
}
