#include "dataplane/counts.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdlib.h>

#include "util/clock.h"
#include "util/log.h"

#define BATCH 128

void counts_each(const struct dataplane *dp, enum map_id map,
		 void (*take)(void *context, const struct count_key *key, const void *value),
		 void *context)
{
	size_t size = map == MAP_FLOW_NOTES ? sizeof(struct flow_note) : sizeof(struct count);
	char *values = xrealloc(NULL, BATCH * size);
	struct count_key keys[BATCH];
	uint32_t bucket = 0;

	for (int error = dp->map[map] < 0; !error;) {
		uint32_t count = BATCH;

		error = bpf_map_lookup_batch(dp->map[map], &bucket, &bucket, keys, values, &count,
					     NULL);
		for (uint32_t i = 0; (!error || error == -ENOENT) && i < count; i++)
			take(context,
			     map == MAP_FLOW_NOTES ? &keys[i] : &((struct count *)values)[i].key,
			     values + i * size);
	}
	free(values);
}

void counts_remove(const struct dataplane *dp, enum map_id map, const struct count_key *key)
{
	uint64_t digest = count_digest(key);

	bpf_map_delete_elem(dp->map[map], map == MAP_FLOW_NOTES ? (const void *)key : &digest);
}

bool received_get(const struct dataplane *dp, const struct count_key *key, struct count *out)
{
	uint64_t digest = count_digest(key);

	if (!bpf_map_lookup_elem(dp->map[MAP_RECEIVED], &digest, out))
		return same_count_key(&out->key, key);
	*out = (struct count){ .key = *key, .born = mix32(now_ns()) };
	bpf_map_update_elem(dp->map[MAP_RECEIVED], &digest, out, BPF_NOEXIST);
	return !bpf_map_lookup_elem(dp->map[MAP_RECEIVED], &digest, out) &&
	       same_count_key(&out->key, key);
}

void flow_note_put(const struct dataplane *dp, const struct count_key *key,
		   const struct flow_note *note)
{
	bpf_map_update_elem(dp->map[MAP_FLOW_NOTES], key, note, BPF_ANY);
}

struct flow_note flow_note_get(const struct dataplane *dp, const struct count_key *key)
{
	struct flow_note note = { 0 };

	bpf_map_lookup_elem(dp->map[MAP_FLOW_NOTES], key, &note);
	return note;
}

struct doorbell {
	struct ring_buffer *ring;
};

/* An error ends the reading, which a busy flow would otherwise keep going. */
static int take_one(void *context, void *data, size_t size)
{
	(void)context;
	(void)data;
	(void)size;
	return -EAGAIN;
}

struct doorbell *doorbell_open(const struct dataplane *dp)
{
	struct doorbell *bell = xcalloc(1, sizeof(*bell));

	bell->ring = ring_buffer__new(dp->map[MAP_DOORBELL], take_one, NULL, NULL);
	if (bell->ring)
		return bell;
	fail_errno(errno, "cannot watch for new flows");
	free(bell);
	return NULL;
}

int doorbell_fd(const struct doorbell *bell)
{
	return ring_buffer__epoll_fd(bell->ring);
}

void doorbell_reset(struct doorbell *bell)
{
	ring_buffer__consume(bell->ring);
}

void doorbell_close(struct doorbell *bell)
{
	if (bell)
		ring_buffer__free(bell->ring);
	free(bell);
}
