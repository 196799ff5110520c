#include "dataplane/load.h"

#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "dataplane/attach.h"
#include "dataplane/counters.h"
#include "dataplane/io.h"
#include "dataplane/losses.h"
#include "dataplane/portsets.h"
#include "dataplane/programs.h"
#include "util/address.h"
#include "util/log.h"

#define CPU_QUEUE 2048	     /* packets */
#define SPARE_PEERS 4096     /* neighbours that no copy goes to at present */
#define FOLLOWED_FLOWS 16384 /* see bpf/tc/once.h */
#define MAX_HOOKS 4096	     /* interfaces; the map's buckets take memory even when it is empty */

/* After maps.h, whose types it uses. */
#include "bier.skel.h"

static const char *const map_names[MAP_COUNT] = {
	"control",	  "config", "bier_index",     "rmt",	      "ibmt",	       "stripes",
	"bift",		  "paths",  "flows",	      "listeners",    "counters",      "traffic",
	"learnt",	  "misses", "joins",	      "notes",	      "ports",	       "portsets",
	"boundary",	  "lans",   "drop_addresses", "hooks",	      "whole_payload", "hosts",
	"host_ranks",	  "relays", "receivers",      "silent_peers", "owners",	       "cpus",
	"usual_rows",	  "heads",  "kept",	      "edges",	      "ways_in",       "recordings",
	"recorded_heads", "sent",   "received",	      "flow_notes",   "doorbell",
};

uint32_t dataplane_build(void)
{
	static uint32_t build;
	const uint8_t *elf;
	size_t size;

	if (build)
		return build;
	elf = bier_bpf__elf_bytes(&size);
	for (size_t i = 0; i + 4 <= size; i += 4)
		build = build * 0x01000193 + get32(elf + i);
	return build |= 1;
}

/* Cuts the array that ends a map's value, in the BTF too, so that a dump shows no unused tail. */
static int cut_value(struct bier_bpf *skeleton, struct bpf_map *map, size_t size)
{
	struct btf *btf = bpf_object__btf(skeleton->obj);
	struct btf_type *value =
		(struct btf_type *)btf__type_by_id(btf, bpf_map__btf_value_type_id(map));
	const struct btf_member *last = &btf_members(value)[btf_vlen(value) - 1];
	struct btf_array *array = btf_array(btf__type_by_id(btf, last->type));

	array->nelems = (size - last->offset / 8) / btf__resolve_size(btf, array->type);
	value->size = size;
	return bpf_map__set_value_size(map, size);
}

/* Without `native`, only broadcast can come twice. */
static uint32_t flows_followed(const struct load_params *params)
{
	if (params->features & FEATURE_NATIVE)
		return FOLLOWED_FLOWS;
	return params->features & FEATURE_EDGE ? FOLLOWED_FLOWS / 32 : 0;
}

static int size_maps(struct bier_bpf *s, const struct load_params *params)
{
	const struct {
		struct bpf_map *map;
		uint32_t entries;
	} sizes[] = {
		{ s->maps.bier_index, 2U << params->index_bits },
		{ s->maps.rmt, 2 * params->rmt },
		{ s->maps.ibmt, 2 * params->ibmt },
		{ s->maps.stripes, 2 * params->rmt * slices_in(params->words) },
		{ s->maps.bift, 2 * params->bift },
		{ s->maps.owners, params->shared_ports ? 2 * params->rmt : 0 },
		{ s->maps.usual_rows, 2 * usual_row_count(params) },
		{ s->maps.heads, 2 * head_count(params) },
		{ s->maps.copy_queues, __builtin_popcountll(params->shared_ports) },
		{ s->maps.ways_in, flows_followed(params) },
		{ s->maps.sent, COUNTED_FLOWS },
		{ s->maps.received, COUNTED_FLOWS },
		{ s->maps.flow_notes, 4 * COUNTED_FLOWS },
		{ s->maps.doorbell, getpagesize() },
		{ s->maps.cpus, possible_cpus() },
		{ s->maps.paths, 2 * params->paths },
		{ s->maps.notes, 2 * params->notes },
		{ s->maps.flows, params->flows },
		{ s->maps.listeners, params->flows },
		{ s->maps.edges, 2 * edge_room(params) },
		{ s->maps.joins, params->joins },
		{ s->maps.traffic, params->traffic },
		{ s->maps.boundary, 2 * params->boundary },
		{ s->maps.hosts, 2 * params->hosts },
		{ s->maps.receivers, params->features & FEATURE_RELAYS ? possible_cpus() : 1 },
		{ s->maps.silent_peers, params->paths + SPARE_PEERS },
		{ s->maps.hooks, MAX_HOOKS },
		{ s->maps.whole_payload, possible_cpus() },
	};

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		bpf_map__set_max_entries(sizes[i].map, MAX(sizes[i].entries, 1));
		if (bpf_map__type(sizes[i].map) == BPF_MAP_TYPE_HASH)
			bpf_map__set_map_flags(sizes[i].map, BPF_F_NO_PREALLOC);
	}
	bpf_map__set_map_flags(s->maps.relays, BPF_F_MMAPABLE);
	return cut_value(s, s->maps.relays, relay_states_size(params)) ||
	       cut_value(s, s->maps.host_ranks, params->host_ids * sizeof(uint16_t)) ||
	       cut_value(s, s->maps.receivers,
			 offsetof(struct receiver_list, host) +
				 params->hosts * sizeof(struct host)) ||
	       cut_value(s, s->maps.rmt, rmt_entry_size(params)) ||
	       cut_value(s, s->maps.ibmt, ibmt_entry_size(params)) ||
	       cut_value(s, s->maps.stripes, slice_size(params)) ||
	       cut_value(s, s->maps.usual_rows, usual_row_size(params)) ||
	       cut_value(s, s->maps.owners, owners_size(params)) ||
	       cut_value(s, s->maps.bift, bift_entry_size(params)) ||
	       cut_value(s, s->maps.whole_payload, 2UL * params->longest_payload) ||
	       cut_value(s, s->maps.flows, flow_entry_size(params));
}

static int take_if_there(struct bpf_map *map, int fd)
{
	return fd < 0 ? 0 : bpf_map__reuse_fd(map, fd);
}

static int take_over(struct bier_bpf *s, const struct load_params *params,
		     const struct dataplane *old)
{
	/* Before there was `edges`, the entries of `lans` and `joins` were shorter. */
	bool recent = old->map[MAP_EDGES] >= 0;

	return bpf_map__reuse_fd(s->maps.counters, old->map[MAP_COUNTERS]) ||
	       take_if_there(s->maps.drop_addresses, old->map[MAP_DROP_ADDRESSES]) ||
	       take_if_there(s->maps.hooks, old->map[MAP_HOOKS]) ||
	       take_if_there(s->maps.kept, old->map[MAP_KEPT]) ||
	       take_if_there(s->maps.sent, old->map[MAP_SENT]) ||
	       take_if_there(s->maps.received, old->map[MAP_RECEIVED]) ||
	       take_if_there(s->maps.flow_notes, old->map[MAP_FLOW_NOTES]) ||
	       take_if_there(s->maps.doorbell, old->map[MAP_DOORBELL]) ||
	       (recent && bpf_map__reuse_fd(s->maps.lans, old->map[MAP_LANS])) ||
	       (flows_followed(&old->params) == flows_followed(params) &&
		take_if_there(s->maps.ways_in, old->map[MAP_WAYS_IN])) ||
	       (old->params.traffic == params->traffic &&
		bpf_map__reuse_fd(s->maps.traffic, old->map[MAP_TRAFFIC])) ||
	       (recent && old->params.joins == params->joins &&
		bpf_map__reuse_fd(s->maps.joins, old->map[MAP_JOINS]));
}

static struct dataplane *dataplane_new(void)
{
	struct dataplane *dp = xcalloc(1, sizeof(*dp));

	libbpf_quieten();
	memset(dp->map, 0xFF, sizeof(dp->map));
	dp->tc = dp->egress = dp->xdp = dp->copy = -1;
	return dp;
}

/* Every map is bound to the TC program, used by it or not: that is how it is found again. */
static int keep_objects(struct dataplane *dp, struct bier_bpf *skeleton)
{
	dp->tc = keep_fd(bpf_program__fd(skeleton->progs.bier_tc));
	dp->egress = keep_fd(bpf_program__fd(skeleton->progs.bier_egress));
	dp->xdp = keep_fd(bpf_program__fd(skeleton->progs.bier_xdp));
	dp->copy = keep_fd(bpf_program__fd(skeleton->progs.bier_copy));
	dp->tc_id = program_id(dp->tc);
	dp->control = (struct control){ .bank = 1,
					.spare_idle = 1,
					.xdp_program = program_id(dp->xdp),
					.egress_program = program_id(dp->egress) };
	for (int i = 0; i < MAP_COUNT; i++) {
		dp->map[i] = keep_fd(bpf_object__find_map_fd_by_name(skeleton->obj, map_names[i]));
		if (bpf_prog_bind_map(dp->tc, dp->map[i], NULL))
			return fail_errno(errno, "cannot keep the map %s", map_names[i]);
	}
	return control_write(dp);
}

/* Each gets a kernel thread, which ends with the map. */
static int start_cpus(const struct dataplane *dp, const struct bier_bpf *skeleton)
{
	struct bpf_cpumap_val entry = { .qsize = CPU_QUEUE,
					.bpf_prog.fd =
						bpf_program__fd(skeleton->progs.bier_spread) };

	for (uint32_t i = 0; i < dp->params.spread.count; i++) {
		uint32_t cpu = dp->params.spread.cpu[i];

		if (bpf_map_update_elem(dp->map[MAP_CPUS], &cpu, &entry, BPF_ANY))
			return fail_errno(errno, "cannot forward on CPU %u of --cpus", cpu);
	}
	return 0;
}

static void explain_load_failure(int error)
{
	if (error == EPERM)
		fail_errno(error, "cannot load the BPF programs");
	else if (error == ENOMEM)
		log_error("not enough memory for the tables; free some, or use fewer BSLs or "
			  "sub-domains");
	else
		log_error("the kernel refused the BPF programs (%s); bier needs Linux 6.1 or later "
			  "with BPF, and -v shows the verifier's log",
			  strerror(error));
}

struct dataplane *dataplane_load(const struct load_params *params, const struct dataplane *old)
{
	struct dataplane *dp = dataplane_new();
	struct bier_bpf *skeleton = bier_bpf__open();
	int error = !skeleton;

	dp->params = *params;
	if (skeleton) {
		skeleton->rodata_shape->params = *params;
		bpf_program__set_autoload(skeleton->progs.bier_egress,
					  params->features & EGRESS_FEATURES);
		bpf_program__set_autoload(skeleton->progs.bier_xdp,
					  params->xdp || (params->features & FEATURE_ACCESS));
		bpf_program__set_autoload(skeleton->progs.bier_copy, params->xdp);
		bpf_program__set_autoload(skeleton->progs.bier_spread, params->spread.count);
		error = size_maps(skeleton, params) || (old && take_over(skeleton, params, old)) ||
			bier_bpf__load(skeleton);
	}
	if (error)
		explain_load_failure(errno);
	else
		error = keep_objects(dp, skeleton) || portsets_prebuild(dp) ||
			start_cpus(dp, skeleton) ||
			(old && old->params.traffic != params->traffic &&
			 (traffic_carry_over(old, dp) || copies_lost_carry_over(old, dp)));
	bier_bpf__destroy(skeleton);
	if (!error)
		return dp;
	dataplane_close(dp);
	return NULL;
}

static void adopt_map(void *context, const struct bpf_map_info *map, int fd)
{
	struct dataplane *dp = context;

	for (int i = 0; i < MAP_COUNT; i++) {
		if (!strcmp(map->name, map_names[i]) && dp->map[i] < 0) {
			dp->map[i] = fd;
			return;
		}
	}
	params_read(map, fd, &dp->params);
	close(fd);
}

static int find_copy_program(const struct dataplane *dp)
{
	struct bpf_devmap_val entry;

	for (uint32_t port = 0; port < dp->params.ports; port++)
		if (!bpf_map_lookup_elem(dp->map[MAP_PORTS], &port, &entry))
			return bpf_prog_get_fd_by_id(entry.bpf_prog.id);
	return -1;
}

struct dataplane *dataplane_open(uint32_t tc_id, bool *foreign)
{
	struct dataplane *dp = dataplane_new();

	*foreign = false;
	dp->tc_id = tc_id;
	dp->tc = bpf_prog_get_fd_by_id(tc_id);
	if (dp->tc < 0) {
		fail_errno(errno, "cannot open the attached program");
		dataplane_close(dp);
		return NULL;
	}
	program_maps(dp->tc, adopt_map, dp);
	*foreign = dp->params.version < OLDEST_LAYOUT || dp->params.version > LAYOUT_VERSION;
	if (*foreign || dataplane_refresh(dp)) {
		dataplane_close(dp);
		return NULL;
	}
	dp->xdp = program_open(dp->control.xdp_program);
	dp->egress = program_open(dp->control.egress_program);
	dp->copy = find_copy_program(dp);
	return dp;
}

static void close_if_open(int fd)
{
	if (fd >= 0)
		close(fd);
}

void dataplane_close(struct dataplane *dp)
{
	if (!dp)
		return;
	for (int i = 0; i < MAP_COUNT; i++)
		close_if_open(dp->map[i]);
	close_if_open(dp->tc);
	close_if_open(dp->egress);
	close_if_open(dp->xdp);
	close_if_open(dp->copy);
	edges_free(&dp->edges);
	free(dp->retired.at);
	free(dp);
}
