/* Reading and writing maps, and the switch between banks. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dataplane/dataplane.h"
#include "util/clock.h"
#include "util/log.h"

#define RELAY_PATIENCE (500 * MILLISECOND)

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

int dataplane_refresh(struct dataplane *dp)
{
	return array_read(dp, MAP_CONTROL, 0, 1, sizeof(dp->control), &dp->control) ||
			       array_read(dp, MAP_CONFIG, dp->control.bank, 1, sizeof(dp->config),
					  &dp->config) ?
		       -1 :
		       0;
}

int control_write(struct dataplane *dp)
{
	return array_write(dp, MAP_CONTROL, 0, 1, &dp->control);
}

/* The kernel ends an update of a map of maps with an RCU grace period. Slot 0, the empty set, is
 * spare. */
int wait_for_packets(struct dataplane *dp)
{
	uint32_t slot = 0;

	if (bpf_map_update_elem(dp->map[MAP_PORTSETS], &slot, &dp->map[MAP_PORTS], BPF_ANY))
		return fail_errno(errno, "cannot wait for packets in flight");
	return 0;
}

size_t possible_cpus(void)
{
	return MAX(libbpf_num_possible_cpus(), 1);
}

/* A packet that the kernel lost on the way never comes out, so the wait has an end. */
int relay_drain(struct dataplane *dp, uint32_t bank)
{
	struct counter *each = xcalloc(possible_cpus(), sizeof(*each));
	uint64_t deadline = now_ns() + RELAY_PATIENCE, waiting = 1;
	uint32_t key = COUNT_IN_RELAY + bank;
	int error = 0;

	while (!error && waiting && now_ns() < deadline) {
		error = array_read(dp, MAP_COUNTERS, key, 1, 0, each);
		waiting = 0;
		for (size_t cpu = 0; cpu < possible_cpus(); cpu++)
			waiting += each[cpu].packets;
		if (waiting)
			usleep(200);
	}
	memset(each, 0, possible_cpus() * sizeof(*each));
	bpf_map_update_elem(dp->map[MAP_COUNTERS], &key, each, BPF_ANY);
	free(each);
	return error;
}

int spare_reclaim(struct dataplane *dp)
{
	if (dp->control.spare_idle)
		return 0;
	if (wait_for_packets(dp) ||
	    (dp->shape.relay_in && (relay_drain(dp, !dp->control.bank) || wait_for_packets(dp))))
		return -1;
	flows_sweep(dp);
	dp->control.spare_idle = 1;
	return control_write(dp);
}

int counters_read(const struct dataplane *dp, struct counter out[MAX_COUNTERS])
{
	struct counter *each = xcalloc(possible_cpus(), sizeof(*each));
	int error = 0;

	for (uint32_t id = 0; id < MAX_COUNTERS && !error; id++) {
		uint64_t packets = 0;

		error = array_read(dp, MAP_COUNTERS, id, 1, 0, each);
		out[id] = each[0];
		for (size_t cpu = 0; cpu < possible_cpus(); cpu++) {
			packets += each[cpu].packets;
			if (each[cpu].time > out[id].time)
				out[id] = each[cpu];
		}
		out[id].packets = packets;
	}
	free(each);
	return error;
}

/* Only for counters that the programs never touch. */
void counter_add(const struct dataplane *dp, enum counter_id id, uint64_t amount)
{
	struct counter *each = xcalloc(possible_cpus(), sizeof(*each));
	uint32_t key = id;

	if (!array_read(dp, MAP_COUNTERS, id, 1, 0, each)) {
		each[0].packets += amount;
		each[0].time = now_ns();
		bpf_map_update_elem(dp->map[MAP_COUNTERS], &key, each, BPF_ANY);
	}
	free(each);
}

int traffic_read(const struct dataplane *dp, uint32_t slot, struct traffic *out)
{
	struct traffic *each = xcalloc(possible_cpus(), sizeof(*each));
	int error = array_read(dp, MAP_TRAFFIC, slot, 1, 0, each);

	*out = (struct traffic){ 0 };
	for (size_t cpu = 0; cpu < possible_cpus(); cpu++) {
		out->xdp_packets += each[cpu].xdp_packets;
		out->tc_packets += each[cpu].tc_packets;
		out->bytes += each[cpu].bytes;
		out->xdp_copies += each[cpu].xdp_copies;
	}
	free(each);
	return error;
}

int traffic_carry_over(const struct dataplane *from, const struct dataplane *to)
{
	struct traffic *each = xcalloc(possible_cpus(), sizeof(*each));
	int error = 0;

	for (uint32_t slot = 0; slot < MIN(from->shape.traffic, to->shape.traffic) && !error;
	     slot++)
		error = array_read(from, MAP_TRAFFIC, slot, 1, 0, each) ||
			bpf_map_update_elem(to->map[MAP_TRAFFIC], &slot, each, BPF_ANY);
	free(each);
	return error;
}
