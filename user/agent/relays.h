/* Tells the data plane which hosts may be in relay trees, and learns from it which ones relay. */
#ifndef AGENT_RELAYS_H
#define AGENT_RELAYS_H

#include "agent/context.h"

struct relay_table {
	struct relay_states *states; /* NULL outside a cluster */
	size_t size;
	uint32_t program, ids;
	uint64_t renewed, resumes;
};

/* New programs know of no host yet. */
void relay_table_follow(struct relay_table *table, const struct dataplane *dp);
/* No relay is used from then on. */
void relay_table_close(struct relay_table *table);

void relay_table_admit(struct relay_table *table, unsigned int bfr_id, uint8_t in_tree);
/* Relays are used only while this is called every so often. */
void relay_table_renew(struct relay_table *table);
/* Whether any host, or this one, has relayed since the last call. */
bool relay_table_take_any_use(struct relay_table *table);
bool relay_table_take_use(struct relay_table *table, unsigned int bfr_id);
void relay_table_list_changing(struct relay_table *table, bool changing);

#endif
