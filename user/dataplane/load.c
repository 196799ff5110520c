/* Loads the programs, and finds loaded ones again. */
#include <bpf/bpf.h>
#include <bpf/btf.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/if_link.h>
#include <stdlib.h>

#include <unistd.h>

#include "dataplane/dataplane.h"
#include "util/log.h"

/* After maps.h, whose types it uses. */
#include "bier.skel.h"

static const char *const map_names[MAP_COUNT] = {
	"control", "config", "bier_index", "rmt",	"ibmt",	    "stripes",
	"bift",	   "paths",  "flows",	   "listeners", "counters", "traffic",
	"learnt",  "misses", "joins",	   "notes",	"ports",    "portsets",
};

static char kernel_message[128];

static int on_libbpf_message(enum libbpf_print_level level, const char *format, va_list args)
{
	static const char marker[] = "Kernel error message: ";
	char *text, *found;

	if (level == LIBBPF_DEBUG || vasprintf(&text, format, args) < 0)
		return 0;
	found = strstr(text, marker);
	if (found) {
		found += strlen(marker);
		snprintf(kernel_message, sizeof(kernel_message), "%.*s", (int)strcspn(found, "\n"),
			 found);
	}
	if (verbose)
		fputs(text, stderr);
	free(text);
	return 0;
}

static size_t round_to_words(size_t size)
{
	return (size + 7) / 8 * 8;
}

size_t rmt_entry_size(const struct shape *shape)
{
	return offsetof(struct rmt_entry, member_on_port) + round_to_words(MAX(shape->ports, 1));
}

size_t ibmt_entry_size(const struct shape *shape)
{
	return offsetof(struct ibmt_entry, fbm) + shape->words * sizeof(uint64_t);
}

size_t stripe_size(const struct shape *shape)
{
	return offsetof(struct stripe, port) + MAX(shape->ports, 1) * sizeof(struct port_mask);
}

size_t bift_entry_size(const struct shape *shape)
{
	return shape->ids * sizeof(struct bift_row);
}

size_t flow_entry_size(const struct shape *shape)
{
	return offsetof(struct flow_entry, bits) + shape->words * sizeof(uint64_t);
}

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

static int size_maps(struct bier_bpf *s, const struct shape *shape)
{
	const struct {
		struct bpf_map *map;
		uint32_t entries;
	} sizes[] = {
		{ s->maps.bier_index, 2U << shape->index_bits },
		{ s->maps.rmt, 2 * shape->rmt },
		{ s->maps.ibmt, 2 * shape->ibmt },
		{ s->maps.stripes, 2 * shape->rmt * stripes_in(shape->words) },
		{ s->maps.bift, 2 * shape->bift },
		{ s->maps.paths, 2 * shape->paths },
		{ s->maps.notes, 2 * shape->notes },
		{ s->maps.flows, shape->flows },
		{ s->maps.listeners, shape->flows },
		{ s->maps.joins, shape->joins },
		{ s->maps.traffic, shape->traffic },
	};

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		bpf_map__set_max_entries(sizes[i].map, MAX(sizes[i].entries, 1));
		if (bpf_map__type(sizes[i].map) == BPF_MAP_TYPE_HASH)
			bpf_map__set_map_flags(sizes[i].map, BPF_F_NO_PREALLOC);
	}
	return cut_value(s, s->maps.rmt, rmt_entry_size(shape)) ||
	       cut_value(s, s->maps.ibmt, ibmt_entry_size(shape)) ||
	       cut_value(s, s->maps.stripes, stripe_size(shape)) ||
	       cut_value(s, s->maps.bift, bift_entry_size(shape)) ||
	       cut_value(s, s->maps.flows, flow_entry_size(shape));
}

static int take_over(struct bier_bpf *s, const struct shape *shape, const struct dataplane *old)
{
	return bpf_map__reuse_fd(s->maps.counters, old->map[MAP_COUNTERS]) ||
	       (old->shape.traffic == shape->traffic &&
		bpf_map__reuse_fd(s->maps.traffic, old->map[MAP_TRAFFIC])) ||
	       (old->shape.joins == shape->joins &&
		bpf_map__reuse_fd(s->maps.joins, old->map[MAP_JOINS]));
}

static struct dataplane *dataplane_new(void)
{
	struct dataplane *dp = xcalloc(1, sizeof(*dp));

	libbpf_set_print(on_libbpf_message);
	memset(dp->map, 0xFF, sizeof(dp->map));
	dp->tc = dp->xdp = dp->copy = -1;
	return dp;
}

static struct bpf_prog_info program_info(int fd, uint32_t *map_ids, uint32_t room)
{
	struct bpf_prog_info info = { .map_ids = (uintptr_t)map_ids, .nr_map_ids = room };
	uint32_t size = sizeof(info);

	return bpf_obj_get_info_by_fd(fd, &info, &size) ? (struct bpf_prog_info){ 0 } : info;
}

static int keep_fd(int fd)
{
	return fd < 0 ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, 3);
}

/* Every map is bound to the TC program, used by it or not: that is how it is found again. */
static int keep_objects(struct dataplane *dp, struct bier_bpf *skeleton)
{
	dp->tc = keep_fd(bpf_program__fd(skeleton->progs.bier_tc));
	dp->xdp = keep_fd(bpf_program__fd(skeleton->progs.bier_xdp));
	dp->copy = keep_fd(bpf_program__fd(skeleton->progs.bier_copy));
	dp->tc_id = program_info(dp->tc, NULL, 0).id;
	dp->control = (struct control){ .bank = 1,
					.spare_idle = 1,
					.xdp_program = program_info(dp->xdp, NULL, 0).id };
	for (int i = 0; i < MAP_COUNT; i++) {
		dp->map[i] = keep_fd(bpf_object__find_map_fd_by_name(skeleton->obj, map_names[i]));
		if (bpf_prog_bind_map(dp->tc, dp->map[i], NULL))
			return fail_errno(errno, "cannot keep the map %s", map_names[i]);
	}
	return control_write(dp);
}

static void explain_load_failure(int error)
{
	if (error == EPERM)
		log_error("not permitted to load BPF programs; run as root (sudo), or with "
			  "CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN and CAP_SYS_ADMIN");
	else if (error == ENOMEM)
		log_error("not enough memory for the tables; free some, or use fewer BSLs or "
			  "sub-domains");
	else
		log_error("the kernel refused the BPF programs (%s); bier needs Linux 6.1 or later "
			  "with BPF, and -v shows the verifier's log",
			  strerror(error));
}

struct dataplane *dataplane_load(const struct shape *shape, const struct dataplane *old)
{
	struct dataplane *dp = dataplane_new();
	struct bier_bpf *skeleton = bier_bpf__open();
	int error = !skeleton;

	dp->shape = *shape;
	if (skeleton) {
		skeleton->rodata_shape->shape = *shape;
		bpf_program__set_autoload(skeleton->progs.bier_xdp, shape->xdp);
		bpf_program__set_autoload(skeleton->progs.bier_copy, shape->xdp);
		error = size_maps(skeleton, shape) || (old && take_over(skeleton, shape, old)) ||
			bier_bpf__load(skeleton);
	}
	if (error)
		explain_load_failure(errno);
	else
		error = keep_objects(dp, skeleton) || portsets_prebuild(dp) ||
			(old && old->shape.traffic != shape->traffic &&
			 traffic_carry_over(old, dp));
	bier_bpf__destroy(skeleton);
	if (!error)
		return dp;
	dataplane_close(dp);
	return NULL;
}

static void adopt_map(struct dataplane *dp, int fd)
{
	struct bpf_map_info info = { 0 };
	uint32_t size = sizeof(info), zero = 0;

	bpf_obj_get_info_by_fd(fd, &info, &size);
	for (int i = 0; i < MAP_COUNT; i++) {
		if (!strcmp(info.name, map_names[i]) && dp->map[i] < 0) {
			dp->map[i] = fd;
			return;
		}
	}
	if (!strcmp(info.name, SHAPE_SECTION) && info.value_size >= sizeof(dp->shape)) {
		void *constants = xcalloc(1, info.value_size);

		if (!bpf_map_lookup_elem(fd, &zero, constants))
			memcpy(&dp->shape, constants, sizeof(dp->shape));
		free(constants);
	}
	close(fd);
}

static int find_egress_program(const struct dataplane *dp)
{
	struct bpf_devmap_val entry;

	for (uint32_t port = 0; port < dp->shape.ports; port++)
		if (!bpf_map_lookup_elem(dp->map[MAP_PORTS], &port, &entry))
			return bpf_prog_get_fd_by_id(entry.bpf_prog.id);
	return -1;
}

struct dataplane *dataplane_open(uint32_t tc_id, bool *foreign)
{
	struct dataplane *dp = dataplane_new();
	uint32_t ids[2 * MAP_COUNT] = { 0 }, count;

	*foreign = false;
	dp->tc_id = tc_id;
	dp->tc = bpf_prog_get_fd_by_id(tc_id);
	if (dp->tc < 0) {
		fail_errno(errno, "cannot open the attached program");
		dataplane_close(dp);
		return NULL;
	}
	count = program_info(dp->tc, ids, ARRAY_SIZE(ids)).nr_map_ids;
	for (uint32_t i = 0; i < count && i < ARRAY_SIZE(ids); i++)
		adopt_map(dp, bpf_map_get_fd_by_id(ids[i]));
	*foreign = dp->shape.version != LAYOUT_VERSION;
	if (*foreign || dataplane_refresh(dp)) {
		dataplane_close(dp);
		return NULL;
	}
	dp->xdp = MAX(-1, bpf_prog_get_fd_by_id(dp->control.xdp_program));
	dp->copy = find_egress_program(dp);
	return dp;
}

void dataplane_close(struct dataplane *dp)
{
	if (!dp)
		return;
	for (int i = 0; i < MAP_COUNT + 3; i++) {
		int fd = i < MAP_COUNT ? dp->map[i] :
					 (int[]){ dp->tc, dp->xdp, dp->copy }[i - MAP_COUNT];

		if (fd >= 0)
			close(fd);
	}
	free(dp->retired.at);
	free(dp);
}

/* The kernel checks what is being replaced, so a program attached meanwhile is never displaced. */
int xdp_attach(unsigned int ifindex, int program, uint32_t replaced, char reason[128])
{
	LIBBPF_OPTS(bpf_xdp_attach_opts, options,
		    .old_prog_fd = replaced ? bpf_prog_get_fd_by_id(replaced) : 0);
	int error = options.old_prog_fd;

	libbpf_set_print(on_libbpf_message);
	kernel_message[0] = 0;
	if (error >= 0)
		error = bpf_xdp_attach((int)ifindex, program,
				       XDP_FLAGS_DRV_MODE |
					       (replaced ? 0 : XDP_FLAGS_UPDATE_IF_NOEXIST),
				       &options);
	if (options.old_prog_fd > 0)
		close(options.old_prog_fd);
	if (error)
		snprintf(reason, 128, "%s", *kernel_message ? kernel_message : strerror(-error));
	return error;
}

/* A `program` of 0 detaches. */
int xdp_restore(unsigned int ifindex, uint32_t program, uint32_t replaced)
{
	int fd = program ? bpf_prog_get_fd_by_id(program) : -1;
	char reason[128];
	int error = xdp_attach(ifindex, MAX(fd, -1), replaced, reason);

	if (fd >= 0)
		close(fd);
	return error;
}

bool xdp_program_is_ours(uint32_t id)
{
	int fd = id ? bpf_prog_get_fd_by_id(id) : -1;
	bool ours = fd >= 0 && !strcmp(program_info(fd, NULL, 0).name, "bier_xdp");

	if (fd >= 0)
		close(fd);
	return ours;
}
