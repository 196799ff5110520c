/* SPDX-License-Identifier: BSD-2-Clause OR GPL-2.0-only */
/* TC: chooses the access links that get a payload, and walks through them. */
#ifndef BPF_TC_AUDIENCE_H
#define BPF_TC_AUDIENCE_H

#include "tc/payload.h"

/*
 * Adds to w->edges, whose `words` stays 0 while it has none. A packet never goes back to the edge
 * that it came from.
 */
GLOBAL int choose_edges(struct work *w, const struct audience *wanted)
{
	const struct config *cfg = config_of(w);
	__u64 named, origin, words, any = 0;

	if (!cfg || !wanted)
		return 0;
	named = ones_if(w->network);
	origin = 1ULL << (w->origin % 64);
	words = wanted->words;
#pragma nounroll
	for (__u64 i = 0; i < EDGE_WORDS && i < words; i++) {
		const struct listening *usual = &cfg->default_network.word[i];
		struct listening *chosen = &w->edges.word[i];
		__u64 before = ones_if((i - w->edges.words) >> 63);
		__u64 link = wanted->word[i].link & (usual->link | named) &
			     (~origin | ones_if(i ^ (w->origin / 64)));

		chosen->link = (chosen->link & before) | link;
		chosen->router =
			(chosen->router & before) | (wanted->word[i].router & usual->router);
		any |= link;
	}
	if (any && words > w->edges.words)
		w->edges.words = words;
	return 0;
}

/* For the packet that read_ip() has read. Every edge of its network gets a link-local group. */
GLOBAL int choose_listeners(struct work *w, __u32 link_local)
{
	const struct config *cfg = config_of(w);
	const struct audience *wanted;

	if (!cfg)
		return 0;
	if (!w->network && (link_local || !cfg->filter_listeners))
		return choose_edges(w, &cfg->default_network);
	if (link_local)
		map_ipv4(w->flow.group, bpf_htonl(WHOLE_NETWORK));
	wanted = find_flow_in(&listeners, w, cfg);
	if (!wanted && cfg->ranges.count && find_range(w, true))
		wanted = flow_lookup(&listeners, w);
	if (wanted && (w->flow.source[0] | w->flow.source[1])) {
		choose_edges(w, wanted);
		w->flow.source[0] = w->flow.source[1] = 0;
		wanted = flow_lookup(&listeners, w);
	}
	return wanted ? choose_edges(w, wanted) : 0;
}

/* The word that the walk is at. It goes from the last to the first. */
INLINE struct listening *edges_in_hand(struct work *w)
{
	return &w->edges.word[below(w->edges.words - 1, EDGE_WORDS)];
}

#endif
