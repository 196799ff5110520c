/* One loaded set of programs and maps. Nothing is pinned: the attached programs keep it alive. */
#ifndef DATAPLANE_DATAPLANE_H
#define DATAPLANE_DATAPLANE_H

#include <jansson.h>

#include "maps.h"
#include "tables/impose.h"
#include "util/memory.h"

enum map_id {
	MAP_CONTROL,
	MAP_CONFIG,
	MAP_INDEX,
	MAP_RMT,
	MAP_IBMT,
	MAP_STRIPES,
	MAP_BIFT,
	MAP_PATHS,
	MAP_FLOWS,
	MAP_LISTENERS,
	MAP_COUNTERS,
	MAP_TRAFFIC,
	MAP_LEARNT,
	MAP_MISSES,
	MAP_JOINS,
	MAP_NOTES,
	MAP_PORTS,
	MAP_PORTSETS,
	MAP_COUNT,
};

struct dataplane {
	struct shape shape;
	struct control control;
	struct config config; /* of the live bank */
	int map[MAP_COUNT];
	int tc, xdp, copy; /* -1 if not loaded */
	uint32_t tc_id;
	VECTOR(struct flow_key) retired;
};

/* These log their errors. */

/* Takes over the counters and joins of `old`, which may be NULL. XDP starts switched off. */
struct dataplane *dataplane_load(const struct shape *shape, const struct dataplane *old);
/* Finds the maps again from the attached TC program. `*foreign` is set, quietly, for another
 * layout. */
struct dataplane *dataplane_open(uint32_t tc_id, bool *foreign);
int dataplane_refresh(struct dataplane *dp);
void dataplane_close(struct dataplane *dp);
uint32_t dataplane_build(void);
size_t rmt_entry_size(const struct shape *shape);
size_t ibmt_entry_size(const struct shape *shape);
size_t stripe_size(const struct shape *shape);
size_t bift_entry_size(const struct shape *shape);
size_t flow_entry_size(const struct shape *shape);

int control_write(struct dataplane *dp);
/* Returns once every packet that was in the programs has left them. */
int wait_for_packets(struct dataplane *dp);
/* Returns once a bank that takes no new packets has begun the last pass of its old ones. */
int relay_drain(struct dataplane *dp, uint32_t bank);
/* Makes sure that the bank which is not live, and its flows, can be overwritten. */
int spare_reclaim(struct dataplane *dp);
int array_write(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
		const void *values);
int array_read(const struct dataplane *dp, enum map_id map, uint32_t first, uint32_t count,
	       size_t size, void *values);
/* How many values a key of a per-CPU map has. */
size_t possible_cpus(void);
/* Returns the keys of a hash map, to be freed. */
void *hash_keys(const struct dataplane *dp, enum map_id map, size_t key_size, size_t *count);

/* 0 or a negative errno; these log nothing. A `replaced` of 0 means that there must be none. */
int xdp_attach(unsigned int ifindex, int program, uint32_t replaced, char reason[128]);
int xdp_restore(unsigned int ifindex, uint32_t program, uint32_t replaced);
bool xdp_program_is_ours(uint32_t id);

/* Port sets. */
void shape_ports(struct shape *shape, const uint32_t *ifindexes, size_t count);
/* MAX_PORTS if XDP does not copy to the interface. */
uint32_t shape_port(const struct shape *shape, uint32_t ifindex);
int portsets_prebuild(struct dataplane *dp);
struct learner {
	uint8_t next_way[LEARNT_BUCKETS];
	uint64_t misses_seen;
};
/* Builds the sets that packets have kept missing since the last call. */
int portsets_learn(struct dataplane *dp, struct learner *learner);
size_t portsets_learnt(const struct dataplane *dp);

/* Flows and listeners. They return -E2BIG, quietly, when the map is full. */
int flow_put(struct dataplane *dp, uint32_t epoch, const struct flow *match,
	     const struct impositions *packets);
void flow_remove(struct dataplane *dp, uint32_t epoch, const struct flow *match);
/* No edges removes the entry. */
int listeners_put(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint64_t edges);
/* Removes the parts of replaced flows, once no packet can be using them. */
int flows_release(struct dataplane *dp);
void flows_sweep(struct dataplane *dp);
int join_put(const struct dataplane *dp, const struct join *join);
void join_remove(const struct dataplane *dp, const struct join *join);

/* Counters, summed over the CPUs; a drop's sample is the latest. */
int counters_read(const struct dataplane *dp, struct counter out[MAX_COUNTERS]);
int traffic_read(const struct dataplane *dp, uint32_t slot, struct traffic *out);
int traffic_carry_over(const struct dataplane *from, const struct dataplane *to);
void counter_add(const struct dataplane *dp, enum counter_id id, uint64_t amount);

#endif
