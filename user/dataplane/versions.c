#include "dataplane/versions.h"

#include <stdlib.h>

#include "tables/tree.h"
#include "util/clock.h"

static bool keeping;
static struct map versions, retired; /* by number; `retired` is in the order of retiring */

void versions_keep(bool keep)
{
	keeping = keep;
	map_free(&versions);
	map_free(&retired);
}

void version_note(uint32_t number, uint32_t epoch, const struct impositions *packets)
{
	const struct subdomain *sd = packets->count ? packets->at->sd : NULL;
	struct version *version;
	size_t count = 0;
	uint32_t *ids;

	if (!keeping)
		return;
	ids = xrealloc(NULL, (packets->count + 1) * MAX_BSL * sizeof(*ids));
	EACH(packet, *packets)
		if (sd && packet->sd == sd && !sd->te)
			count += packet_ids(packet, ids + count);
	sort_ids(ids, &count);
	version = map_put(&versions, &number, sizeof(number),
			  sizeof(*version) + count * sizeof(*version->ids), NULL);
	*version = (struct version){ .epoch = epoch, .subdomain = sd ? sd->id : 0, .count = count };
	for (size_t i = 0; i < count; i++)
		version->ids[i] = ids[i];
	free(ids);
}

void version_retire(uint32_t number)
{
	struct version *version = map_get(&versions, &number, sizeof(number));

	if (!version || version->retired)
		return;
	version->retired = now_ns();
	map_put(&retired, &number, sizeof(number), 0, NULL);
}

void versions_retire_but(uint32_t epoch)
{
	EACH_VALUE(struct version, version, &versions)
		if (version->epoch != epoch)
			version_retire(*(const uint32_t *)map_key(version));
}

const struct version *version_find(uint32_t number)
{
	return map_get(&versions, &number, sizeof(number));
}

bool versions_forget(uint64_t time)
{
	EACH_VALUE(char, place, &retired) {
		struct version *version = map_get(&versions, map_key(place), sizeof(uint32_t));

		if (version->retired >= time)
			return true;
		map_remove(&versions, version);
		map_remove(&retired, place);
	}
	return false;
}
