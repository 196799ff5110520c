/* One loaded set of programs and maps. Nothing is pinned: the attached programs keep it alive. */
#ifndef DATAPLANE_DATAPLANE_H
#define DATAPLANE_DATAPLANE_H

#include <stdbool.h>
#include <stdint.h>

#include "maps.h"
#include "plan/edges.h"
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
	/* From layout 2; a router that an earlier release applied lacks them. */
	MAP_BOUNDARY,
	MAP_LANS,
	MAP_DROP_ADDRESSES,
	MAP_HOOKS,
	MAP_WHOLE_PAYLOAD,
	MAP_HOSTS,
	MAP_HOST_RANKS,
	MAP_RELAYS,
	MAP_RECEIVERS,
	MAP_SILENT_PEERS,
	MAP_OWNERS,
	MAP_CPUS,
	MAP_USUAL_ROWS,
	MAP_HEADS,
	MAP_KEPT,
	MAP_EDGES,
	MAP_WAYS_IN,
	MAP_RECORDINGS,
	MAP_RECORDED_HEADS,
	MAP_SENT,
	MAP_RECEIVED,
	MAP_FLOW_NOTES,
	MAP_DOORBELL,
	MAP_COUNT,
};

struct dataplane {
	struct load_params params;
	struct control control;
	struct config config; /* of the live bank */
	struct edges edges;   /* likewise */
	int map[MAP_COUNT];
	int tc, egress, xdp, copy; /* -1 if not loaded */
	uint32_t tc_id;
	VECTOR(struct flow_key)
	retired; /* parts of replaced flows, which packets may still be using */
};

/* Of a map's values, once the array at their end is cut to the load-time parameters. */
static inline size_t rmt_entry_size(const struct load_params *params)
{
	return offsetof(struct rmt_entry, member_on_port) + (MAX(params->ports, 1) + 7) / 8 * 8;
}

static inline size_t ibmt_entry_size(const struct load_params *params)
{
	return offsetof(struct ibmt_entry, fbm) + params->words * sizeof(uint64_t);
}

static inline size_t slice_size(const struct load_params *params)
{
	return offsetof(struct slice, port) + MAX(params->ports, 1) * sizeof(struct port_mask);
}

static inline size_t usual_row_size(const struct load_params *params)
{
	return offsetof(struct usual_row, port) + MAX(params->ports, 1) * sizeof(struct head);
}

/* In one bank. */
static inline uint32_t usual_row_count(const struct load_params *params)
{
	return params->usual ? params->rmt : 0;
}

/* One for each entry of `ibmt`, though only shared ports' members fill theirs in. */
static inline uint32_t head_count(const struct load_params *params)
{
	return params->usual && params->shared_ports ? params->ibmt : 0;
}

/* In one bank. */
static inline uint32_t edge_room(const struct load_params *params)
{
	return params->features & FEATURE_ACCESS ? MAX_EDGES : 1;
}

static inline size_t owners_size(const struct load_params *params)
{
	return offsetof(struct owners, member) + params->words * 64UL * sizeof(uint16_t);
}

static inline size_t bift_entry_size(const struct load_params *params)
{
	return params->ids * sizeof(struct bift_row);
}

static inline size_t relay_states_size(const struct load_params *params)
{
	return offsetof(struct relay_states, host) + params->host_ids * sizeof(struct relay_state);
}

static inline size_t flow_entry_size(const struct load_params *params)
{
	return offsetof(struct flow_entry, bits) + params->words * sizeof(uint64_t);
}

#endif
