/* XDP copies only by broadcasting to a devmap, so each set of ports needs its own. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "dataplane/dataplane.h"
#include "netlink/ethtool.h"
#include "util/log.h"

#define BUSY_VOTES 16
#define LEARNT_AT_ONCE 64

/* Before Linux 6.8, adding a batch of sets waits for a grace period per set, not just once. */
static bool batches_are_quick(void)
{
	return kernel_at_least(6, 8);
}

static bool hashes_apart(struct shape *shape)
{
	memset(shape->port_of, 0xFF, sizeof(shape->port_of));
	for (uint32_t port = 0; port < shape->ports; port++) {
		uint8_t *slot = &shape->port_of[port_hash(shape->port_ifindex[port],
							  shape->port_multiplier)];

		if (*slot != 0xFF)
			return false;
		*slot = port;
	}
	return true;
}

/* With more ports than blocks, the ports that come first get the smaller blocks. */
void shape_ports(struct shape *shape, const uint32_t *ifindexes, size_t count)
{
	uint32_t port = 0;

	shape->ports = MIN(count, MAX_PORTS);
	shape->blocks = MIN(shape->ports, batches_are_quick() ? MAX_BLOCKS : 4U);
	for (uint32_t block = 0; block < shape->blocks; block++)
		for (uint32_t size = (shape->ports - port) / (shape->blocks - block); size;
		     size--, port++) {
			shape->block[block] |= 1ULL << port;
			shape->port_ifindex[port] = ifindexes[port];
			shape->local_port |= (uint64_t)(ifindexes[port] == shape->pipe_b) << port;
		}
	shape->port_multiplier = 0x9E3779B1;
	while (!hashes_apart(shape))
		shape->port_multiplier = mix32(shape->port_multiplier + 1) | 1;
}

uint32_t shape_port(const struct shape *shape, uint32_t ifindex)
{
	uint32_t port = shape->port_of[port_hash(ifindex, shape->port_multiplier)];

	return port < shape->ports && shape->port_ifindex[port] == ifindex ? port : MAX_PORTS;
}

/* An interface that has vanished is left out; its copies show as failed. */
static int add_port(const struct dataplane *dp, int devmap, uint32_t key, uint32_t port)
{
	struct bpf_devmap_val entry = { .ifindex = dp->shape.port_ifindex[port],
					.bpf_prog.fd = dp->copy };
	char name[16];

	if (bpf_map_update_elem(devmap, &key, &entry, BPF_ANY) &&
	    if_indextoname(entry.ifindex, name))
		return fail_errno(errno, "cannot add %s to an XDP port set", name);
	return 0;
}

/* A broadcast walks the whole map, so it has no more entries than ports. */
static int devmap_for(const struct dataplane *dp, uint64_t set)
{
	int fd = bpf_map_create(BPF_MAP_TYPE_DEVMAP, "bier_portset", sizeof(uint32_t),
				sizeof(struct bpf_devmap_val), __builtin_popcountll(set), NULL);

	if (fd < 0)
		return fail_errno(errno, "cannot make an XDP port set");
	for (uint32_t key = 0; set; set &= set - 1, key++) {
		if (add_port(dp, fd, key, __builtin_ctzll(set))) {
			close(fd);
			return -1;
		}
	}
	return fd;
}

static int install(const struct dataplane *dp, const uint32_t *slots, const uint64_t *sets,
		   uint32_t count)
{
	int fds[BLOCK_SETS], error = 0;
	uint32_t made = 0;

	for (; made < count && !error; made += !error) {
		fds[made] = devmap_for(dp, sets[made]);
		error = fds[made] < 0;
	}
	if (!error && count &&
	    bpf_map_update_batch(dp->map[MAP_PORTSETS], slots, fds, &count, NULL))
		error = fail_errno(errno, "cannot install the XDP port sets");
	while (made)
		close(fds[--made]);
	return error ? -1 : 0;
}

int portsets_prebuild(struct dataplane *dp)
{
	uint32_t slots[BLOCK_SETS], count = 0;
	uint64_t sets[BLOCK_SETS];

	for (uint32_t port = 0; port < dp->shape.ports; port++)
		if (add_port(dp, dp->map[MAP_PORTS], port, port))
			return -1;
	for (uint32_t slot = 1; slot < 1U << dp->shape.blocks; slot++) {
		uint64_t set = 0;

		for (uint32_t block = 0; block < dp->shape.blocks; block++)
			set |= (slot >> block) & 1 ? dp->shape.block[block] : 0;
		slots[count] = slot;
		sets[count] = set;
		count += (set & (set - 1)) != 0;
	}
	return install(dp, slots, sets, count);
}

/* Takes a bucket's busiest missed set, or 0, and starts its vote afresh. */
static uint64_t take_busy_set(const struct dataplane *dp, uint32_t bucket, struct miss *each,
			      size_t cpus)
{
	struct miss best = { 0 };

	if (array_read(dp, MAP_MISSES, bucket, 1, 0, each))
		return 0;
	for (size_t cpu = 0; cpu < cpus; cpu++)
		best = each[cpu].votes > best.votes ? each[cpu] : best;
	if (best.votes < BUSY_VOTES)
		return 0;
	memset(each, 0, cpus * sizeof(*each));
	bpf_map_update_elem(dp->map[MAP_MISSES], &bucket, each, BPF_ANY);
	return best.set;
}

/* Returns the way that the set will take, emptied, or -1 if it is there already. */
static int vacate(struct dataplane *dp, struct learner *learner, uint32_t index, uint64_t set,
		  bool *evicted)
{
	struct learnt_bucket bucket;
	int way = -1;

	if (array_read(dp, MAP_LEARNT, index, 1, sizeof(bucket), &bucket))
		return -1;
	for (int i = LEARNT_WAYS - 1; i >= 0; i--) {
		if (bucket.set[i] == set)
			return -1;
		way = bucket.set[i] ? way : i;
	}
	if (way >= 0)
		return way;
	way = learner->next_way[index]++ % LEARNT_WAYS;
	bucket.set[way] = 0;
	*evicted = true;
	return array_write(dp, MAP_LEARNT, index, 1, &bucket) ? -1 : way;
}

/* A set's key appears after its devmap, and disappears a grace period before the slot is reused. */
int portsets_learn(struct dataplane *dp, struct learner *learner)
{
	size_t cpus = MAX(libbpf_num_possible_cpus(), 1),
	       limit = batches_are_quick() ? LEARNT_AT_ONCE : 1;
	uint32_t slots[LEARNT_AT_ONCE], count = 0;
	struct counter counters[MAX_COUNTERS];
	uint64_t sets[LEARNT_AT_ONCE], missed;
	bool evicted = false;
	struct miss *each;
	int error;

	if (dp->shape.ports <= dp->shape.blocks || dp->copy < 0 || counters_read(dp, counters))
		return 0;
	missed = counters[COUNT_XDP_SUPERSET].packets + counters[COUNT_XDP_TO_TC].packets;
	if (missed == learner->misses_seen)
		return 0;
	each = xcalloc(cpus, sizeof(*each));
	for (uint32_t bucket = 0; bucket < LEARNT_BUCKETS && count < limit; bucket++) {
		uint64_t set = take_busy_set(dp, bucket, each, cpus);
		int way = set ? vacate(dp, learner, bucket, set, &evicted) : -1;

		if (way >= 0) {
			slots[count] = BLOCK_SETS + bucket * LEARNT_WAYS + way;
			sets[count++] = set;
		}
	}
	free(each);
	if (count < limit)
		learner->misses_seen = missed;
	error = (evicted && wait_for_packets(dp)) || install(dp, slots, sets, count);
	for (uint32_t i = 0; i < count && !error; i++) {
		uint32_t index = (slots[i] - BLOCK_SETS) / LEARNT_WAYS;
		struct learnt_bucket bucket;

		error = array_read(dp, MAP_LEARNT, index, 1, sizeof(bucket), &bucket);
		bucket.set[slots[i] % LEARNT_WAYS] = sets[i];
		error = error || array_write(dp, MAP_LEARNT, index, 1, &bucket);
	}
	return error ? -1 : 0;
}

size_t portsets_learnt(const struct dataplane *dp)
{
	struct learnt_bucket buckets[LEARNT_BUCKETS] = { 0 };
	size_t count = 0;

	array_read(dp, MAP_LEARNT, 0, LEARNT_BUCKETS, sizeof(*buckets), buckets);
	for (size_t i = 0; i < (size_t)LEARNT_BUCKETS * LEARNT_WAYS; i++)
		count += buckets[i / LEARNT_WAYS].set[i % LEARNT_WAYS] != 0;
	return count;
}
