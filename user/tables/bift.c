/*
 * Sorts the receivers by the neighbour that leads to them, which gives each neighbour its bit mask,
 * the F-BM (RFC 8279 sections 6.4 and 6.7).
 */
#include "tables/bift.h"

#include <stdlib.h>
#include <string.h>

#include "topology/host_ids.h"
#include "util/bits.h"

#define MAX_CELLS 2000000 /* BFERs times ECMP tables */
#define MIN_TABLES 32

struct bift_builder {
	struct builder *b;
	struct birt birt;
	uint32_t *member_of;	 /* by hop id: its member's position plus 1, or 0 */
	const struct hop **used; /* the hops of the table that is being built */
	size_t used_count;
};

/*
 * How many ECMP tables a group needs. With BFERs that have 2 and 3 equal paths, 6 tables use every
 * path equally often. If that number passes the limit, the split is only nearly even.
 */
static size_t count_tables(const struct bift_builder *f, uint32_t first, uint32_t last)
{
	const struct subdomain *sd = f->b->sd;
	size_t limit = MIN(MAX_TABLES, MAX(MIN_TABLES, MAX_CELLS / (sd->max_bfr_id + 1)));
	size_t tables = 1, widest = 1;

	for (uint32_t id = first; id <= MIN(last, sd->max_bfr_id) && sd->ecmp != ECMP_OFF; id++) {
		const struct hops *hops =
			sd->node_of[id] != NONE ? f->birt.usual[sd->node_of[id]] : NULL;

		if (hops && tables <= limit && tables % hops->count)
			tables = common_multiple(tables, hops->count);
		widest = MAX(widest, hops ? hops->count : 1);
	}
	return tables <= limit ? tables : MAX(widest, limit / widest * widest);
}

static uint32_t node_for(const struct builder *b, uint32_t id)
{
	return node_with_id(b->topology, b->tables->node, b->sd, id);
}

/* Past the end of a neighbour's range, a label would mean something else to it. */
static bool has_label_for(const struct builder *b, const struct hop *hop, uint32_t node,
			  uint32_t id)
{
	const struct membership *neighbor =
		node_membership(&b->topology->nodes.at[hop->node], b->sd);

	return !neighbor || !neighbor->reach || id <= neighbor->reach ||
	       node_membership(&b->topology->nodes.at[node], b->sd)->through;
}

static const struct hop *hop_for(const struct bift_builder *f, uint32_t id, size_t table)
{
	uint32_t node = node_for(f->b, id);
	const struct hop *hop = node != NONE ? birt_hop(&f->birt, node, table) : NULL;

	return hop && (!f->b->topology->learnt || has_label_for(f->b, hop, node, id)) ? hop : NULL;
}

static int by_id(const void *a, const void *b)
{
	return (int)(*(const struct hop *const *)a)->id - (int)(*(const struct hop *const *)b)->id;
}

/* Adds a member for each hop that these ids take in these tables. */
static void add_neighbors(struct bift_builder *f, const struct group *group, uint32_t first,
			  uint32_t last, size_t table, size_t tables)
{
	while (f->used_count)
		f->member_of[f->used[--f->used_count]->id] = 0;
	for (size_t t = table; t < table + tables; t++) {
		for (uint32_t id = first; id <= last; id++) {
			const struct hop *hop = hop_for(f, id, t);

			if (hop && !f->member_of[hop->id]) {
				f->member_of[hop->id] = 1;
				f->used[f->used_count++] = hop;
			}
		}
	}
	qsort(f->used, f->used_count, sizeof(void *), by_id);
	for (size_t i = 0; i < f->used_count; i++) {
		add_member(f->b, group, MEMBER_NEIGHBOR, f->used[i]);
		f->member_of[f->used[i]->id] = i + 1;
	}
}

static size_t member_for(const struct bift_builder *f, uint32_t id, size_t table)
{
	const struct hop *hop = hop_for(f, id, table);

	if (hop)
		return f->member_of[hop->id] - 1;
	return node_for(f->b, id) == f->b->tables->node ? f->used_count : f->b->members.count - 1;
}

static bool is_among(uint32_t id, uint32_t first, uint32_t last)
{
	return id >= first && id <= last;
}

/*
 * With non-deterministic ECMP, a neighbour's F-BM has every BFER that it is a path to, and the
 * tables differ only in which neighbour a bit picks.
 */
static void fill_table(struct bift_builder *f, struct group *group, uint32_t first, uint32_t last,
		       size_t t)
{
	bool wide = group->mode == MODE_NON_DETERMINISTIC, listed = group->mode == MODE_UBIER;
	size_t from = wide ? 0 : t, span = wide ? group->tables.count : 1;
	struct table *table = &group->tables.at[t];
	struct builder *b = f->b;

	add_neighbors(f, group, first, last, from, span);
	if (is_among(group->bfir_id, first, last) || is_among(b->self->shared_id, first, last))
		add_member(b, group, MEMBER_LOCAL, NULL);
	add_member(b, group, MEMBER_NULL, NULL);
	if (wide || listed) {
		table->bift = NEW(&b->tables->arena, uint16_t, group->bift_rows);
		b->bytes += group->bift_rows * sizeof(struct bift_row);
	}
	for (uint32_t id = first; id <= last; id++) {
		if (table->bift)
			table->bift[listed ? id : id - first] = member_for(f, id, t);
		for (size_t other = from; !listed && other < from + span; other++)
			bit_set(b->members.at[member_for(f, id, other)].fbm, group_bytes(group),
				id - first + group->form.shift);
	}
	if (listed)
		table->bift[0] = NO_MEMBER;
	else if (!bits_any(b->members.at[b->members.count - 1].fbm, group_bytes(group)))
		b->members.count--;
	finish_table(b, group, table);
}

static void add_one(struct bift_builder *f, unsigned int bsl, unsigned int si, enum mode mode)
{
	uint32_t first = si * bsl + 1,
		 last = mode == MODE_UBIER ? f->b->sd->max_bfr_id : first + bsl - 1;
	struct group *group = add_group(f->b, bsl, si, mode, count_tables(f, first, last));

	if (mode != MODE_BIER)
		group->bift_rows = mode == MODE_UBIER ? last + 1 : bsl;
	for (size_t t = 0; t < group->tables.count && !tables_too_large(f->b); t++)
		fill_table(f, group, first, last, t);
}

/*
 * BFR-ids that come from addresses leave most sets empty, and a cluster gets no group for those.
 * SI 0 always has one, as the data plane finds a sub-domain's BSL there.
 */
static bool set_is_needed(const struct builder *b, unsigned int bsl, unsigned int si)
{
	if (!b->topology->cluster || !si)
		return true;
	for (uint32_t id = si * bsl + 1; id <= MIN((si + 1) * bsl, b->sd->max_bfr_id); id++)
		if (node_for(b, id) != NONE)
			return true;
	return false;
}

static void add_relay_group(struct builder *b, unsigned int bsl, unsigned int si, enum mode mode)
{
	struct group *group = add_group(b, bsl, si, mode, 1);

	group->for_relays = true;
	finish_table(b, group, group->tables.at);
}

/* The forms that a relay's copy may have, beside the usual BitString. */
static void add_relay_groups(struct builder *b)
{
	unsigned int usual = b->sd->bsls.at[0], longer = b->topology->long_bsl;

	add_relay_group(b, usual, 0, MODE_UBIER);
	if (longer == usual)
		return;
	add_relay_group(b, longer, 0, MODE_UBIER);
	for (unsigned int si = 0; si < set_count(b->sd, longer); si++)
		if (set_is_needed(b, longer, si))
			add_relay_group(b, longer, si, MODE_BIER);
}

void add_bift_groups(struct builder *b)
{
	const struct subdomain *sd = b->sd;
	enum ubier ubier = is_bi6(sd) ? UBIER_NO : b->self->ubier;
	struct bift_builder f = { .b = b };

	EACH(bsl, *node_bsls(b->self, sd)) {
		bool tunnels_past = sd->mismatch == MISMATCH_TUNNEL && !is_bi6(sd);
		struct graph graph = { .topology = b->topology,
				       .sd = sd,
				       .bsl = tunnels_past ? *bsl : 0 };

		if (!f.birt.sd || tunnels_past)
			f.birt = birt_compute(&graph, b->tables->node, b->underlay, &b->pool);
		if (*bsl == node_bsls(b->self, sd)->at[0])
			*PUSH(b->tables->birts) = f.birt;
		f.member_of = xcalloc(map_count(&b->pool.hops), sizeof(*f.member_of));
		f.used = xcalloc(map_count(&b->pool.hops), sizeof(void *));
		f.used_count = 0;
		for (unsigned int si = 0; ubier != UBIER_ONLY && si < set_count(sd, *bsl); si++)
			if (set_is_needed(b, *bsl, si))
				add_one(&f, *bsl, si,
					sd->ecmp == ECMP_NON_DETERMINISTIC ?
						MODE_NON_DETERMINISTIC :
						MODE_BIER);
		if (ubier)
			add_one(&f, *bsl, 0, MODE_UBIER);
		free(f.member_of);
		free(f.used);
	}
	if (b->topology->relaying)
		add_relay_groups(b);
}
