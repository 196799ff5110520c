#include "dataplane/io.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dataplane/edges.h"
#include "util/log.h"

int array_write(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
		const void *values)
{
	uint32_t *keys = xcalloc(count, sizeof(*keys));
	int error;

	for (uint32_t i = 0; i < count; i++)
		keys[i] = first + i;
	error = count ? bpf_map_update_batch(dp->map[map], keys, values, &count, NULL) : 0;
	free(keys);
	return error ? fail_errno(error, "cannot write the tables") : 0;
}

int array_read(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
	       size_t size, void *values)
{
	for (uint32_t key = first; key < first + count; key++)
		if (bpf_map_lookup_elem(dp->map[map], &key, (char *)values + (key - first) * size))
			return fail_errno(errno, "cannot read the tables");
	return 0;
}

void *hash_keys(const struct dataplane *dp, enum map_id map, size_t key_size, size_t *count)
{
	size_t room = 0;
	char *keys = NULL;

	for (*count = 0;; ++*count) {
		char *next;

		keys = vector_grow(keys, *count, &room, key_size);
		next = keys + *count * key_size;
		if (bpf_map_get_next_key(dp->map[map], *count ? next - key_size : NULL, next))
			return keys;
	}
}

/* An earlier release's values are shorter, and leave the rest zero. */
int dataplane_refresh(struct dataplane *dp)
{
	dp->control = (struct control){ 0 };
	dp->config = (struct config){ 0 };
	if (array_read(dp, MAP_CONTROL, 0, 1, 0, &dp->control))
		return -1;
	return array_read(dp, MAP_CONFIG, dp->control.bank, 1, 0, &dp->config) ?: edges_read(dp);
}

int control_write(struct dataplane *dp)
{
	return array_write(dp, MAP_CONTROL, 0, 1, &dp->control);
}

/* The kernel ends an update of a map of maps with an RCU grace period. Slot 0, the empty set, is
 * spare. */
int wait_for_packets(const struct dataplane *dp)
{
	uint32_t slot = 0;

	if (bpf_map_update_elem(dp->map[MAP_PORTSETS], &slot, &dp->map[MAP_PORTS], BPF_ANY))
		return fail_errno(errno, "cannot wait for packets in flight");
	return 0;
}

/* A lookup in a new per-CPU map writes one zero for each. Returns 0 after an error. */
static int count_cpus_without_sysfs(void)
{
	enum { MOST_CPUS = 8192 }; /* that Linux can be built for */
	uint64_t *values = xcalloc(MOST_CPUS, sizeof(*values));
	uint32_t key = 0;
	int count = 0;
	int fd = bpf_map_create(BPF_MAP_TYPE_PERCPU_ARRAY, NULL, sizeof(key), sizeof(*values), 1,
				NULL);

	memset(values, 0xFF, MOST_CPUS * sizeof(*values));
	if (fd >= 0 && !bpf_map_lookup_elem(fd, &key, values))
		while (count < MOST_CPUS && !values[count])
			count++;
	if (fd >= 0)
		close(fd);
	free(values);
	return count;
}

size_t possible_cpus(void)
{
	static int count;

	if (!count)
		count = libbpf_num_possible_cpus();
	if (count < 0)
		count = count_cpus_without_sysfs();
	/* With a guess that is too low, the kernel would write past the callers' buffers. */
	if (!count) {
		log_error("cannot count the CPUs; run as root, and mount sysfs at /sys");
		exit(1);
	}
	return count;
}
