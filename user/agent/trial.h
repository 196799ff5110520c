/*
 * One trial of the relay trees with some doubted hosts back in them. For a second, marks go through
 * those trees with the flows' own entropy, size and class. Then each host is asked how many it got.
 */
#ifndef AGENT_TRIAL_H
#define AGENT_TRIAL_H

#include "agent/sent_flows.h"

struct trial_owner {
	bool (*is_tried)(void *context, unsigned int id);
	bool (*is_in_tree)(void *context, unsigned int id); /* those that are tried too */
	void (*ended)(void *context);			    /* it may free the trial */
	void *context;
};

/* NULL if no flow would have a tree with one of those hosts. */
struct trial *trial_new(const struct sent_flows *sent, struct trial_owner owner);
void trial_hear(struct trial *trial, uint16_t id, const struct tally_header *receipt);
/* Whether that host got all its marks; or with an `id` of 0, whether all did. */
bool trial_passed(const struct trial *trial, uint16_t id);
void trial_free(struct trial *trial);

#endif
