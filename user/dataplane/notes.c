#include "dataplane/notes.h"

#include <stdlib.h>
#include <string.h>

#include "dataplane/counters.h"
#include "dataplane/edges.h"
#include "dataplane/io.h"
#include "util/log.h"

json_t *notes_traffic(const struct notes *notes)
{
	return json_object_get(notes->json, "traffic");
}

/*
 * A slot's counts never go back, so that their sums do not. When its owner is gone it is marked
 * VACANT, and goes to the next of its kind, whose note says what it had counted BEFORE.
 */
#define VACANT "vacant"
#define BEFORE "before"

struct tenancy {
	uint32_t slot;
	bool used; /* by the tables that are being made */
};

bool counts_copies(const json_t *owner)
{
	return json_object_get(owner, "neighbor");
}

/* A copy without the bookkeeping. */
static json_t *bare_owner(const json_t *owner)
{
	json_t *bare = json_deep_copy(owner);

	json_object_del(bare, BEFORE);
	return bare;
}

static struct tenancy *tenancy_of(struct notes *notes, const json_t *owner, bool *added)
{
	char *key = json_dumps(owner, JSON_COMPACT | JSON_SORT_KEYS);
	struct tenancy *tenancy = map_put(&notes->slots, key, strlen(key), sizeof(*tenancy), added);

	free(key);
	return tenancy;
}

static uint32_t move_in(struct notes *notes, json_t *owner)
{
	__typeof__(*notes->vacant) *vacant = &notes->vacant[counts_copies(owner)];
	struct traffic before;

	if (!vacant->count ||
	    traffic_read(notes->counted, vacant->at[vacant->count - 1], &before)) {
		json_array_append(notes_traffic(notes), owner);
		return json_array_size(notes_traffic(notes)) - 1;
	}
	if (before.xdp_packets || before.tc_packets)
		json_object_set_new(owner, BEFORE,
				    json_pack("[III]", (json_int_t)before.xdp_packets,
					      (json_int_t)before.tc_packets,
					      (json_int_t)before.bytes));
	json_array_set(notes_traffic(notes), vacant->at[--vacant->count], owner);
	return vacant->at[vacant->count];
}

/* Takes `owner`. */
static uint32_t slot_of(struct notes *notes, json_t *owner)
{
	bool added;
	struct tenancy *tenancy = tenancy_of(notes, owner, &added);

	if (added)
		tenancy->slot = move_in(notes, owner);
	tenancy->used = true;
	json_decref(owner);
	return tenancy->slot;
}

void notes_vacate(struct notes *notes,
		  bool (*may_return)(const void *context, const char *neighbor,
				     const char *interface),
		  const void *context)
{
	EACH_VALUE(struct tenancy, tenancy, &notes->slots) {
		const json_t *owner = json_array_get(notes_traffic(notes), tenancy->slot);
		const char *neighbor = json_string_value(json_object_get(owner, "neighbor")),
			   *interface = json_string_value(json_object_get(owner, "interface"));

		if (tenancy->used || (neighbor && may_return(context, neighbor, interface)))
			continue;
		json_array_set_new(
			notes_traffic(notes), tenancy->slot,
			json_pack("{sb ss*}", VACANT, true, "neighbor", neighbor ? "" : NULL));
		map_remove(&notes->slots, tenancy);
	}
}

json_t *slot_owner(const json_t *note, struct traffic *traffic)
{
	const json_t *before = json_object_get(note, BEFORE);

	traffic->xdp_packets -= json_integer_value(json_array_get(before, 0));
	traffic->tc_packets -= json_integer_value(json_array_get(before, 1));
	traffic->bytes -= json_integer_value(json_array_get(before, 2));
	return json_object_get(note, VACANT) ? NULL : bare_owner(note);
}

uint32_t group_slot(struct notes *notes, const struct group *group)
{
	return slot_of(notes, json_pack("{si si si sb}", "subdomain", group->subdomain, "bsl",
					group->form.bsl, "si", group->si, "ubier",
					group->mode == MODE_UBIER));
}

static json_t *neighbor_owner(const char *neighbor, const char *interface)
{
	json_t *owner = json_pack("{ss}", "neighbor", neighbor),
	       *name = json_string(interface ? interface : "");

	/* The kernel's route may name an interface that is not UTF-8. */
	json_object_set_new(owner, "interface", name ? name : json_string("?"));
	return owner;
}

uint32_t neighbor_slot(struct notes *notes, const char *neighbor, const char *interface)
{
	return slot_of(notes, neighbor_owner(neighbor, interface));
}

uint32_t neighbor_slot_if_any(const struct notes *notes, const char *neighbor,
			      const char *interface)
{
	json_t *owner = neighbor_owner(neighbor, interface);
	char *key = json_dumps(owner, JSON_COMPACT | JSON_SORT_KEYS);
	const struct tenancy *tenancy = map_get(&notes->slots, key, strlen(key));

	json_decref(owner);
	free(key);
	return tenancy ? tenancy->slot : LOCAL_TRAFFIC;
}

static void list_bfers(struct notes *notes, const struct topology *topology)
{
	FILE *out = open_memstream(&notes->directory, &notes->directory_size);

	EACH(sd, topology->subdomains) {
		for (uint32_t id = 1; out && id <= sd->max_bfr_id; id++) {
			const struct node *node = sd->node_of[id] != NONE ?
							  &topology->nodes.at[sd->node_of[id]] :
							  NULL;

			/* A host is also known by its address. */
			if (node)
				fprintf(out, "%c%c%c%s%c%s%c", sd->id, id >> 8, id & 0xFF, node->id,
					0,
					topology->cluster ? ip_text(&node->prefix).s :
					node->name	  ? node->name :
							    "",
					0);
		}
	}
	if (out)
		fclose(out);
}

void notes_start(struct notes *notes, const struct dataplane *live, const struct topology *topology)
{
	struct notes old = { 0 };

	*notes = (struct notes){ .json = json_pack("{s[]}", "traffic"), .counted = live };
	slot_of(notes, json_object());
	if (live && notes_read(live, &old))
		notes_free(&old);
	for (size_t slot = LOCAL_TRAFFIC + 1; slot < json_array_size(notes_traffic(&old)); slot++) {
		json_t *note = json_array_get(notes_traffic(&old), slot), *owner = bare_owner(note);

		json_array_append(notes_traffic(notes), note);
		if (json_object_get(note, VACANT))
			*PUSH(notes->vacant[counts_copies(note)]) = slot;
		else
			tenancy_of(notes, owner, NULL)->slot = slot;
		json_decref(owner);
	}
	notes_free(&old);
	list_bfers(notes, topology);
}

char *notes_pack(const struct notes *notes, size_t *size)
{
	char *text = json_dumps(notes->json, JSON_COMPACT);
	size_t length = strlen(text) + 1;

	*size = length + notes->directory_size;
	text = xrealloc(text, *size + NOTES_PAGE);
	memcpy(text + length, notes->directory, notes->directory_size);
	memset(text + *size, 0, NOTES_PAGE);
	return text;
}

int notes_read(const struct dataplane *dp, struct notes *notes)
{
	size_t size = dp->config.notes_length, pages = size / NOTES_PAGE + 1, length;
	char *text = xcalloc(pages, NOTES_PAGE);

	*notes = (struct notes){ .directory = text };
	if (array_read(dp, MAP_NOTES, dp->control.bank * dp->params.notes, pages, NOTES_PAGE, text))
		return -1;
	length = strnlen(text, size);
	notes->json = json_loadb(text, length, 0, NULL);
	if (!notes->json || length == size)
		return fail("the tables changed while they were being read; try again");
	edges_describe(dp, json_object_get(notes->json, "interfaces"));
	notes->directory_size = size - length - 1;
	memmove(text, text + length + 1, notes->directory_size);
	return 0;
}

void notes_free(struct notes *notes)
{
	json_decref(notes->json);
	free(notes->directory);
	map_free(&notes->slots);
	free(notes->vacant[0].at);
	free(notes->vacant[1].at);
	*notes = (struct notes){ 0 };
}

bool notes_next_bfer(const struct notes *notes, size_t *cursor, struct bfer *out)
{
	const char *record = notes->directory + *cursor;

	if (*cursor + 3 >= notes->directory_size)
		return false;
	out->subdomain = (uint8_t)record[0];
	out->bfr_id = get16((const uint8_t *)record + 1);
	out->id = record + 3;
	out->name = out->id + strlen(out->id) + 1;
	*cursor = out->name + strlen(out->name) + 1 - notes->directory;
	return true;
}
