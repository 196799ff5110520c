/* One bank of the table maps, in the making. */
#ifndef DATAPLANE_WRITER_H
#define DATAPLANE_WRITER_H

#include "dataplane/image.h"

struct array {
	char *at;
	size_t entry_size;
	uint32_t first, count;
};

struct writer {
	const struct load_params *params;
	const struct tables *tables;
	const struct wiring *wiring;
	struct notes *notes;
	uint32_t generation;
	struct array rmt, ibmt, stripes, owners, usual_rows, heads, bift, paths;
	uint32_t *path_of, *slot_of; /* by hop */
	uint32_t *member_of;	     /* by node: one of its entries in `ibmt` */
};

static inline void *entry_at(const struct array *array, uint32_t index)
{
	return array->at + (index - array->first) * array->entry_size;
}

static inline uint32_t take(struct array *array, uint32_t count)
{
	array->count += count;
	return array->first + array->count - count;
}

#endif
