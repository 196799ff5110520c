/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* The maps, the load-time parameters, and counting. */
#ifndef BPF_COMMON_STATE_H
#define BPF_COMMON_STATE_H

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"
#include "service.h"

/*
 * The verifier checks a global function once, however often it is called, and so knows nothing of
 * its result. `weak` keeps clang from knowing more.
 */
#define GLOBAL __attribute__((noinline, weak))
#define INLINE static __always_inline

/* Hides a value from clang, which would undo a bounds check or turn arithmetic into a branch. */
#define OPAQUE(x) asm volatile("" : "+r"(x))

/* In a section of its own, so that user space finds it whatever other constants there are. */
const volatile struct load_params params SEC(PARAMS_SECTION) = {};

#define MAP(name, kind, key_type, value_type, entries) \
	struct { \
		__uint(type, BPF_MAP_TYPE_##kind); \
		__uint(max_entries, entries); \
		__type(key, key_type); \
		__type(value, value_type); \
	} name SEC(".maps")

/* The loader sizes the maps that have 1 here, but for `control`, `lans` and `relays`. */
MAP(control, ARRAY, __u32, struct control, 1);
MAP(config, ARRAY, __u32, struct config, 2);
MAP(bier_index, ARRAY, __u32, struct index_entry, 1);
MAP(rmt, ARRAY, __u32, struct rmt_entry, 1);
MAP(ibmt, ARRAY, __u32, struct ibmt_entry, 1);
MAP(stripes, ARRAY, __u32, struct slice, 1);
MAP(owners, ARRAY, __u32, struct owners, 1);
MAP(usual_rows, ARRAY, __u32, struct usual_row, 1);
MAP(heads, ARRAY, __u32, struct head, 1);
MAP(bift, ARRAY, __u32, struct bift_entry, 1);
MAP(paths, ARRAY, __u32, struct path_entry, 1);
MAP(flows, HASH, struct flow_key, struct flow_entry, 1);
MAP(listeners, HASH, struct flow_key, struct audience, 1);
MAP(edges, ARRAY, __u32, struct edge, 1);
MAP(boundary, ARRAY, __u32, struct boundary_rule, 1);
MAP(lans, ARRAY, __u32, struct lan_state, 1);
MAP(counters, PERCPU_ARRAY, __u32, struct counter, MAX_COUNTERS);
MAP(drop_addresses, PERCPU_ARRAY, __u32, struct addresses_seen, MAX_DROP_REASONS);
MAP(traffic, PERCPU_ARRAY, __u32, struct traffic, 1);
MAP(learnt, ARRAY, __u32, struct learnt_bucket, LEARNT_BUCKETS);
MAP(misses, PERCPU_ARRAY, __u32, struct miss, LEARNT_BUCKETS);
MAP(joins, HASH, struct join, __u32, 1);
MAP(hosts, ARRAY, __u32, struct host, 1);
MAP(host_ranks, ARRAY, __u32, struct host_ranks, 2);
MAP(relays, ARRAY, __u32, struct relay_states, 1);
MAP(silent_peers, HASH, __u32, struct peer_note, 1);
MAP(hooks, HASH, __u32, struct hook_state, 1);

/* Empty, and there for the programs that look for a release's maps by name. */
MAP(recordings, ARRAY, __u32, __u32, 1);
MAP(recorded_heads, ARRAY, __u32, __u32, 1);

struct notes_page {
	char text[NOTES_PAGE];
};
MAP(notes, ARRAY, __u32, struct notes_page, 1);

/* For user space alone. Each text is a map of as many pages as it needs, and is replaced whole. */
struct kept_text {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_INNER_MAP);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, NOTES_PAGE);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, KEPT_SLOTS);
	__type(key, __u32);
	__array(values, struct kept_text);
} kept SEC(".maps");

struct portset {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(max_entries, MAX_PORTS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bpf_devmap_val));
} ports SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, PORTSET_SLOTS);
	__type(key, __u32);
	__array(values, struct portset);
} portsets SEC(".maps");

INLINE void *at(void *map, __u32 key)
{
	return bpf_map_lookup_elem(map, &key);
}

/* `size` is a power of two, and a constant to the verifier. */
INLINE __u64 below(__u64 i, __u32 size)
{
	OPAQUE(i);
	i &= size - 1;
	OPAQUE(i);
	return i;
}

INLINE bool has(__u32 feature)
{
	return params.features & feature;
}

INLINE __u32 popcount(__u64 x)
{
	return (__u32)__builtin_popcountll(x);
}

/* The position of the lowest bit that is set. */
INLINE __u32 lowest_bit(__u64 x)
{
	static const __u8 position[64] = { 0,  1,  48, 2,  57, 49, 28, 3,  61, 58, 50, 42, 38,
					   29, 17, 4,  62, 55, 59, 36, 53, 51, 43, 22, 45, 39,
					   33, 30, 24, 18, 12, 5,  63, 47, 56, 27, 60, 41, 37,
					   16, 54, 35, 52, 21, 44, 32, 23, 11, 46, 26, 40, 15,
					   34, 20, 31, 10, 25, 14, 19, 9,  13, 8,  7,  6 };

	return position[bit_hash(x)];
}

INLINE void count(enum counter_id id)
{
	struct counter *counter = at(&counters, id);

	if (counter)
		counter->packets++;
}

/* Leaves a sample for `bier monitor` beside the count. `whose` may be NULL. */
GLOBAL int count_drop(__u32 reason, __u32 ifindex, __u32 bift_id, __u32 length,
		      const struct addresses_seen *whose)
{
	struct addresses_seen *addresses = at(&drop_addresses, reason);
	struct counter *counter = at(&counters, reason);

	if (!addresses || !counter)
		return 0;
	if (whose)
		*addresses = *whose;
	counter->time = bpf_ktime_get_coarse_ns();
	counter->ifindex = ifindex;
	counter->bift_id = bift_id;
	counter->length = length;
	counter->has_addresses = whose != NULL;
	counter->packets++;
	return 0;
}

#endif
