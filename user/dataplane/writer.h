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

static inline struct ibmt_entry *member_of(const struct writer *w, const struct rmt_entry *row,
					   uint32_t i)
{
	return entry_at(&w->ibmt, row->first_member + i);
}

static inline __u64 *fbm_of(struct ibmt_entry *entry)
{
	return (__u64 *)entry->fbm;
}

static inline uint32_t fbm_bits(const struct rmt_entry *row, struct ibmt_entry *entry)
{
	uint32_t bits = 0;

	for (uint32_t word = 0; word < row->form.words; word++)
		bits += __builtin_popcountll(fbm_of(entry)[word]);
	return bits;
}

#endif
