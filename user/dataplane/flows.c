#include "dataplane/flows.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/io.h"
#include "dataplane/versions.h"
#include "util/clock.h"

static struct flow_key key_of(uint32_t version, uint32_t part, const struct flow *match)
{
	struct flow_key key = { .version = version, .part = part, .network = match->network };

	memcpy(key.group, &match->group, sizeof(key.group));
	memcpy(key.source, &match->source, sizeof(key.source));
	return key;
}

static void retire(struct dataplane *dp, const struct flow *match, uint32_t version, uint32_t parts)
{
	version_retire(version);
	for (uint32_t part = 1; part < parts; part++)
		*PUSH(dp->retired) = key_of(version, part, match);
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

int flow_put(struct dataplane *dp, uint32_t epoch, const struct flow *match,
	     const struct impositions *packets, bool one_head)
{
	struct flow_entry entry = { .epoch = epoch,
				    .version = next_version(),
				    .parts = packets->count,
				    .proto = match->proto,
				    .one_head = one_head };
	struct flow_key head = key_of(epoch, 0, match);
	struct flow_entry old = { 0 };

	if (note_source(dp, match))
		return -EIO;
	bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old);
	version_note(entry.version, epoch, packets);
	for (uint32_t part = packets->count; part--;) {
		const struct imposition *packet = &packets->at[part];
		struct flow_key key = part ? key_of(entry.version, part, match) : head;

		entry.group =
			impose_key(packet->sd->id,
				   packet->set + (packet->long_form ? LONG_FORM : 0), packet->path);
		memcpy(entry.function, &packet->function, sizeof(entry.function));
		memcpy(entry.bits, packet->bits, sizeof(entry.bits));
		if (bpf_map_update_elem(dp->map[MAP_FLOWS], &key, &entry, BPF_ANY)) {
			int error = -errno;

			retire(dp, match, entry.version, entry.parts);
			return error;
		}
	}
	retire(dp, match, old.version, old.parts);
	return 0;
}

void flow_remove(struct dataplane *dp, uint32_t epoch, const struct flow *match)
{
	struct flow_key head = key_of(epoch, 0, match);
	struct flow_entry old;

	if (!bpf_map_lookup_elem(dp->map[MAP_FLOWS], &head, &old)) {
		bpf_map_delete_elem(dp->map[MAP_FLOWS], &head);
		retire(dp, match, old.version, old.parts);
	}
}

int listeners_put(struct dataplane *dp, uint32_t epoch, const struct flow *match,
		  const struct audience *edges)
{
	struct flow_key key = key_of(epoch, 0, match);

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
