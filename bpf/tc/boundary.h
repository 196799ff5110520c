/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: the multicast boundary, which says what may enter and leave the domain at each edge. */
#ifndef BPF_TC_BOUNDARY_H
#define BPF_TC_BOUNDARY_H

#include "common/work.h"

struct boundary_call {
	const struct work *w;
	__u64 *allowed; /* by level */
	__u32 first;
};

INLINE __u64 outside(const __u64 *address, const __u64 *range, const __u64 *mask)
{
	return ((address[0] & mask[0]) ^ range[0]) | ((address[1] & mask[1]) ^ range[1]);
}

static long try_rule(__u32 i, struct boundary_call *call)
{
	const struct boundary_rule *rule = at(&boundary, call->first + i);
	const struct addresses_seen *seen = &call->w->addresses;

	if (rule && !(outside(seen->group, rule->group, rule->group_mask) |
		      outside(seen->source, rule->source, rule->source_mask))) {
		call->allowed[LEVEL_ROUTER] |= rule->edges[LEVEL_ROUTER];
		call->allowed[LEVEL_INTERFACE] |= rule->edges[LEVEL_INTERFACE];
	}
	return 0;
}

GLOBAL int try_rules(struct work *w, __u32 direction)
{
	const struct config *cfg = config_of(w);
	const struct boundary_rules *rules;
	struct boundary_call call;

	if (!cfg)
		return 0;
	rules = direction == INTO_DOMAIN ? &cfg->boundary[INTO_DOMAIN] :
					   &cfg->boundary[OUT_OF_DOMAIN];
	w->allowed[LEVEL_ROUTER] = ~rules->restricted[LEVEL_ROUTER];
	w->allowed[LEVEL_INTERFACE] = ~rules->restricted[LEVEL_INTERFACE];
	call = (struct boundary_call){ w, w->allowed, rules->first };
	bpf_loop(rules->count, try_rule, &call, 0);
	return 0;
}

/* Of the packet that read_ip() has read, for may_cross(). */
INLINE void read_boundary(struct work *w, enum direction direction)
{
	if (has(FEATURE_BOUNDARY))
		try_rules(w, direction);
}

/* `own` is an edge's `boundary`. */
INLINE bool may_cross(const struct work *w, __u32 own)
{
	return !has(FEATURE_BOUNDARY) ||
	       (((w->allowed[LEVEL_ROUTER] & w->allowed[LEVEL_INTERFACE]) >> (own % 64)) & 1);
}

#endif
