#include "agent/relays.h"

#include "dataplane/hosts.h"

/* An agent that stalls for longer would be too late to mend a tree. */
#define LEASE (170 * MILLISECOND)
/* For probes and receipts to show what went wrong during a stall. */
#define CATCHING_UP (300 * MILLISECOND)

void relay_table_close(struct relay_table *table)
{
	if (table->states)
		table->states->until = 0;
	relay_states_unmap(table->states, table->size);
	*table = (struct relay_table){ 0 };
}

void relay_table_follow(struct relay_table *table, const struct dataplane *dp)
{
	if (table->program == dp->tc_id)
		return;
	relay_table_close(table);
	table->program = dp->tc_id;
	table->states = dp->params.features & FEATURE_RELAYS ? relay_states_map(dp) : NULL;
	table->size = relay_states_size(&dp->params);
	table->ids = table->states ? dp->params.host_ids : 0;
	/* An agent that was killed has left its own opinions. */
	for (uint32_t id = 0; id < table->ids; id++)
		table->states->host[id] = (struct relay_state){ 0 };
}

void relay_table_admit(struct relay_table *table, unsigned int bfr_id, uint8_t in_tree)
{
	if (bfr_id < table->ids)
		table->states->host[bfr_id].in_tree = in_tree;
}

void relay_table_renew(struct relay_table *table)
{
	uint64_t now = now_ns();

	if (table->renewed && now - table->renewed > LEASE)
		table->resumes = now + CATCHING_UP;
	table->renewed = now;
	if (table->states && now >= table->resumes)
		table->states->until = now + LEASE;
}

bool relay_table_take_any_use(struct relay_table *table)
{
	return table->states && __atomic_exchange_n(&table->states->any_used, 0, __ATOMIC_SEQ_CST);
}

bool relay_table_take_use(struct relay_table *table, unsigned int bfr_id)
{
	return bfr_id < table->ids && table->states->host[bfr_id].used &&
	       __atomic_exchange_n(&table->states->host[bfr_id].used, 0, __ATOMIC_SEQ_CST);
}

void relay_table_list_changing(struct relay_table *table, bool changing)
{
	if (table->states)
		table->states->list_changing = changing;
}
