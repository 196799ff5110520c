#include "dataplane/flows.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "dataplane/versions.h"
#include "util/clock.h"

static struct flow_key key_of(uint32_t epoch, const struct flow *match, uint32_t cohort)
{
	struct flow_key key = { .version = epoch, .network = match->network, .cohort = cohort };

	memcpy(key.group, &match->group, sizeof(key.group));
	if (!cohort)
		memcpy(key.source, &match->source, sizeof(key.source));
	return key;
}

static struct flow_key part_key(struct flow_key head, uint32_t version, uint32_t part)
{
	head.version = part ? version : head.version;
	head.part = part;
	return head;
}

static void retire(struct dataplane *dp, struct flow_key head, const struct flow_entry *entry)
{
	version_retire(entry->version);
	for (uint32_t part = 1; part < entry->parts; part++)
		*PUSH(dp->retired) = part_key(head, entry->version, part);
}

/* Starts from the clock, so that it does not meet the versions that an earlier process left. */
static uint32_t next_version(void)
{
	static uint32_t version;

	version = version ? version + 1 : mix32(now_ns());
	return version;
}

/* Until there is an entry for a source, the programs spare themselves the search for one. */
static int note_source(struct dataplane *dp, const struct flow *match)
{
	if (dp->control.has_sources || !ip_is_set(&match->source))
		return 0;
	dp->control.has_sources = true;
	if (control_write(dp))
		dp->control.has_sources = false;
	return dp->control.has_sources ? 0 : -EIO;
}

int flow_put(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort,
	     const struct impositions *packets, bool one_head)
{
	struct flow_entry entry = { .epoch = epoch,
				    .version = next_version(),
				    .parts = packets->count,
				    .proto = match->proto,
				    .one_head = one_head };
	struct flow_key head = key_of(epoch, match, cohort);
	struct flow_entry old = { 0 };

	if (note_source(dp, match))
		return -EIO;
	bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old);
	version_note(entry.version, epoch, packets);
	for (uint32_t part = packets->count; part--;) {
		const struct imposition *packet = &packets->at[part];
		struct flow_key key = part_key(head, entry.version, part);

		entry.group =
			impose_key(packet->sd->id,
				   packet->set + (packet->long_form ? LONG_FORM : 0), packet->path);
		memcpy(entry.function, &packet->function, sizeof(entry.function));
		memcpy(entry.bits, packet->bits, sizeof(entry.bits));
		if (bpf_map_update_elem(dp->map[MAP_FLOWS], &key, &entry, BPF_ANY)) {
			int error = -errno;

			retire(dp, head, &entry);
			return error;
		}
	}
	retire(dp, head, &old);
	return 0;
}

int flow_refer(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort)
{
	struct flow_entry entry = { .epoch = epoch, .version = next_version(), .group = cohort },
			  old = { 0 };
	struct flow_key head = key_of(epoch, match, 0);

	if (note_source(dp, match))
		return -EIO;
	bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old);
	if (bpf_map_update_elem(dp->map[MAP_FLOWS], &head, &entry, BPF_ANY))
		return -errno;
	retire(dp, head, &old);
	return 0;
}

void cohort_retire(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort)
{
	struct flow_key head = key_of(epoch, match, cohort);
	struct flow_entry old;

	if (!bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old)) {
		*PUSH(dp->retired) = head;
		retire(dp, head, &old);
	}
}

void flow_remove(struct dataplane *dp, uint32_t epoch, const struct flow *match)
{
	struct flow_key head = key_of(epoch, match, 0);
	struct flow_entry old;

	if (!bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old)) {
		bpf_map_delete_elem(dp->map[MAP_FLOWS], &head);
		retire(dp, head, &old);
	}
}

int listeners_put(struct dataplane *dp, uint32_t epoch, const struct flow *match,
		  const struct audience *edges)
{
	struct flow_key key = key_of(epoch, match, 0);

	if (edges->words)
		return note_source(dp, match) ?:
			       bpf_map_update_elem(dp->map[MAP_LISTENERS], &key, edges, BPF_ANY);
	bpf_map_delete_elem(dp->map[MAP_LISTENERS], &key);
	return 0;
}

int flows_release(struct dataplane *dp)
{
	if (dp->retired.count && wait_for_packets(dp))
		return -1;
	EACH(key, dp->retired)
		bpf_map_delete_elem(dp->map[MAP_FLOWS], key);
	dp->retired.count = 0;
	return 0;
}

static void sweep(struct dataplane *dp, enum map_id map)
{
	size_t count;
	struct flow_key *keys = hash_keys(dp, map, sizeof(*keys), &count);

	for (size_t i = 0; i < count; i++) {
		struct flow_entry entry = { .epoch = keys[i].version };

		if (keys[i].part)
			bpf_map_lookup_elem(dp->map[map], &keys[i], &entry);
		if (entry.epoch != dp->config.flow_epoch)
			bpf_map_delete_elem(dp->map[map], &keys[i]);
	}
	free(keys);
}

void flows_sweep(struct dataplane *dp)
{
	versions_retire_but(dp->config.flow_epoch);
	sweep(dp, MAP_FLOWS);
	sweep(dp, MAP_LISTENERS);
}

int join_put(const struct dataplane *dp, const struct join *join, uint32_t flags)
{
	return bpf_map_update_elem(dp->map[MAP_JOINS], join, &flags, BPF_ANY);
}

bool join_is_held(const struct dataplane *dp, const struct join *join)
{
	return !bpf_map_lookup_elem(dp->map[MAP_JOINS], join, &(uint32_t){ 0 });
}

uint32_t join_flags(const struct dataplane *dp, const struct join *join)
{
	uint32_t flags = 0;

	bpf_map_lookup_elem(dp->map[MAP_JOINS], join, &flags);
	return flags;
}

void join_remove(const struct dataplane *dp, const struct join *join)
{
	bpf_map_delete_elem(dp->map[MAP_JOINS], join);
}
