#include "dataplane/counters.h"

#include <bpf/bpf.h>
#include <stdlib.h>

#include "dataplane/io.h"
#include "util/clock.h"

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

bool drop_addresses_read(const struct dataplane *dp, enum counter_id reason,
			 struct addresses_seen *out)
{
	struct addresses_seen *seen = xcalloc(possible_cpus(), sizeof(*seen));
	struct counter *each = xcalloc(possible_cpus(), sizeof(*each));
	bool found = dp->map[MAP_DROP_ADDRESSES] >= 0 &&
		     !array_read(dp, MAP_COUNTERS, reason, 1, 0, each) &&
		     !array_read(dp, MAP_DROP_ADDRESSES, reason, 1, 0, seen);
	size_t latest = 0;

	for (size_t cpu = 0; cpu < possible_cpus(); cpu++)
		latest = each[cpu].time > each[latest].time ? cpu : latest;
	found &= each[latest].has_addresses != 0;
	*out = seen[latest];
	free(each);
	free(seen);
	return found;
}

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
	}
	free(each);
	return error;
}

int traffic_carry_over(const struct dataplane *from, const struct dataplane *to)
{
	struct traffic *each = xcalloc(possible_cpus(), sizeof(*each));
	int error = 0;

	for (uint32_t slot = 0; slot < MIN(from->params.traffic, to->params.traffic) && !error;
	     slot++)
		error = array_read(from, MAP_TRAFFIC, slot, 1, 0, each) ||
			bpf_map_update_elem(to->map[MAP_TRAFFIC], &slot, each, BPF_ANY);
	free(each);
	return error;
}
