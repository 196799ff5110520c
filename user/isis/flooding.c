/* Keeps the database the same as the neighbours' (ISO 10589 section 7.3.15). */
#include "isis/isis.h"

#define RESEND (3 * SECOND)
#define BURST 32 /* LSPs */
#define BURST_PAUSE (3 * MILLISECOND)
#define LAN_CSNP_INTERVAL (10 * SECOND)
#define P2P_CSNP_INTERVAL (60 * SECOND)
#define ENTRY_ROOM 18 /* with the head of a new TLV */

static void unmark(struct map *marks, uint64_t id)
{
	void *mark = map_get(marks, &id, sizeof(id));

	if (mark)
		map_remove(marks, mark);
}

static void stop_sending(struct circuit *circuit, uint64_t id)
{
	unmark(&circuit->to_send, id);
	unmark(&circuit->unacknowledged, id);
}

static void start_sending(struct circuit *circuit, uint64_t id)
{
	unmark(&circuit->unacknowledged, id);
	unmark(&circuit->to_list, id);
	map_put(&circuit->to_send, &id, sizeof(id), 1, NULL);
}

static void await_acknowledgement(const struct isis *isis, struct circuit *circuit, uint64_t id)
{
	*(uint64_t *)map_put(&circuit->unacknowledged, &id, sizeof(id), sizeof(uint64_t), NULL) =
		isis->now + RESEND;
}

/* In the next PSNP. That acknowledges the neighbour's LSP, or asks for it if ours is older. */
static void list(struct circuit *circuit, struct lsp_entry entry)
{
	stop_sending(circuit, entry.id);
	*(struct lsp_entry *)map_put(&circuit->to_list, &entry.id, sizeof(entry.id), sizeof(entry),
				     NULL) = entry;
}

static void acknowledge(struct circuit *circuit, struct lsp_entry entry)
{
	if (circuit->settings.lan)
		stop_sending(circuit, entry.id);
	else
		list(circuit, entry);
}

void lsp_flood(struct isis *isis, uint64_t id, const struct circuit *except)
{
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		if (circuit != except && circuit_is_up(circuit, NULL))
			start_sending(circuit, id);
}

static bool is_own(const struct isis *isis, uint64_t id)
{
	return SYSTEM_OF(id) == isis->identity.system;
}

/*
 * Positive if `entry` is the newer. A router that has restarted may use a number again; of two such
 * versions the higher checksum wins, so the wrong one reaches its owner, which then issues the
 * next.
 */
static int compare(const struct isis *isis, const struct lsp_entry *entry, const struct lsp *held)
{
	if (entry->sequence != held->entry.sequence)
		return entry->sequence > held->entry.sequence ? 1 : -1;
	if (!entry->lifetime || !held->entry.lifetime)
		return !entry->lifetime - !held->entry.lifetime;
	return is_own(isis, entry->id) ? entry->checksum != held->entry.checksum :
					 entry->checksum - held->entry.checksum;
}

void lsp_take(struct isis *isis, struct circuit *circuit, const struct pdu *pdu)
{
	struct lsp *held = lsp_find(isis, pdu->lsp.id);
	int order = held ? compare(isis, &pdu->lsp, held) : pdu->lsp.lifetime != 0;

	if (order < 0) {
		start_sending(circuit, pdu->lsp.id);
		return;
	}
	if (order && held && is_own(isis, pdu->lsp.id)) {
		origin_overtaken(isis, held, pdu->lsp.sequence);
	} else if (order) {
		if (!database_admits(isis, pdu->lsp.id, pdu->whole.size))
			return;
		held = lsp_store(isis, pdu);
		if (is_own(isis, pdu->lsp.id))
			origin_overtaken(isis, held, pdu->lsp.sequence);
		else
			lsp_flood(isis, pdu->lsp.id, circuit);
	}
	acknowledge(circuit, pdu->lsp);
}

static void take_entry(struct isis *isis, struct circuit *circuit, struct lsp_entry entry)
{
	struct lsp *held = lsp_find(isis, entry.id);
	int order = held ? compare(isis, &entry, held) : 0;

	if (!held && entry.lifetime && entry.sequence && entry.checksum) {
		entry.sequence = 0;
		if (database_admits(isis, entry.id, LSP_HEADER))
			list(circuit, entry);
	} else if (order > 0 && is_own(isis, entry.id)) {
		/* Asking for it would not do: it may be signed with a key that has gone. */
		origin_overtaken(isis, held, entry.sequence);
	} else if (order > 0) {
		list(circuit, lsp_entry_now(isis, held));
	} else {
		(order ? start_sending : stop_sending)(circuit, entry.id);
	}
}

void snp_take(struct isis *isis, struct circuit *circuit, const struct pdu *pdu)
{
	struct map listed = { 0 };
	struct lsp_entry entry;

	if (pdu->kind == PSNP && circuit->settings.lan && !circuit->elected)
		return;
	EACH_TLV(tlv, pdu->tlvs) {
		while (tlv.type == TLV_LSP_ENTRIES && lsp_entry_take(&tlv.value, &entry)) {
			take_entry(isis, circuit, entry);
			map_put(&listed, &entry.id, sizeof(entry.id), 1, NULL);
		}
	}
	for (size_t i = pdu->kind == CSNP ? database_order(isis, pdu->first) : SIZE_MAX;
	     i < isis->ordered.count && isis->ordered.at[i]->entry.id <= pdu->last; i++) {
		entry = isis->ordered.at[i]->entry;
		if (entry.lifetime && !map_get(&listed, &entry.id, sizeof(entry.id)))
			start_sending(circuit, entry.id);
	}
	map_free(&listed);
}

void flooding_restart(struct isis *isis, struct circuit *circuit)
{
	circuit->next_csnp = 0;
	if (!circuit_is_up(circuit, NULL)) {
		map_free(&circuit->to_send);
		map_free(&circuit->unacknowledged);
		map_free(&circuit->to_list);
	} else if (!circuit->settings.lan) {
		/* Its CSNPs will say which it lacks. If they are lost, it gets all. */
		for (size_t i = database_order(isis, 0); i < isis->ordered.count; i++)
			await_acknowledgement(isis, circuit, isis->ordered.at[i]->entry.id);
	}
}

static void start_snp(const struct isis *isis, struct pdu_writer *writer, enum pdu_kind kind,
		      uint64_t first)
{
	pdu_start(writer, kind, isis->identity.level);
	pdu_put_number(writer, 0, 2);
	pdu_put_id(writer, isis->identity.system, NODE_ID_SIZE);
	if (kind == CSNP) {
		pdu_put_id(writer, first, LSP_ID_SIZE);
		pdu_put_id(writer, UINT64_MAX, LSP_ID_SIZE);
	}
	keys_put(&isis->keys, writer);
}

static bool has_room(const struct circuit *circuit, const struct pdu_writer *writer)
{
	return writer->size + ENTRY_ROOM <= MIN(circuit->link.mtu - LLC_SIZE, MAX_OWN_LSP);
}

static void put_entry(struct pdu_writer *writer, struct lsp_entry entry)
{
	tlv_extend(writer, TLV_LSP_ENTRIES, ENTRY_ROOM - 2);
	pdu_put_number(writer, entry.lifetime, 2);
	pdu_put_id(writer, entry.id, LSP_ID_SIZE);
	pdu_put_number(writer, (uint64_t)entry.sequence << 16 | entry.checksum, 6);
}

static void send_snp(const struct isis *isis, const struct circuit *circuit,
		     struct pdu_writer *writer, enum pdu_kind kind)
{
	keys_seal(&isis->keys, writer, kind);
	isis->send(isis->context, circuit, (struct bytes){ writer->at, writer->size });
}

/* Their ranges cover every id. */
static void send_csnps(struct isis *isis, const struct circuit *circuit)
{
	size_t next = database_order(isis, 0);
	struct pdu_writer writer;
	uint64_t last = UINT64_MAX;

	do {
		start_snp(isis, &writer, CSNP, last + 1);
		while (next < isis->ordered.count && has_room(circuit, &writer))
			put_entry(&writer, lsp_entry_now(isis, isis->ordered.at[next++]));
		last = next < isis->ordered.count ? isis->ordered.at[next]->entry.id - 1 :
						    UINT64_MAX;
		put32(writer.at + CSNP_LAST_AT, last >> 32);
		put32(writer.at + CSNP_LAST_AT + 4, last);
		send_snp(isis, circuit, &writer, CSNP);
	} while (next < isis->ordered.count);
}

static void send_psnps(const struct isis *isis, struct circuit *circuit)
{
	struct pdu_writer writer;
	struct lsp_entry *entry;

	while (map_count(&circuit->to_list)) {
		start_snp(isis, &writer, PSNP, 0);
		while (has_room(circuit, &writer) && (entry = map_first(&circuit->to_list))) {
			put_entry(&writer, *entry);
			map_remove(&circuit->to_list, entry);
		}
		send_snp(isis, circuit, &writer, PSNP);
	}
}

static void send_lsp(struct isis *isis, struct circuit *circuit, uint64_t id)
{
	struct lsp *lsp = lsp_find(isis, id);

	stop_sending(circuit, id);
	if (!lsp || lsp->overtaken)
		return;
	put16(lsp->at + LSP_LIFETIME_AT, lsp_entry_now(isis, lsp).lifetime);
	if (!isis->send(isis->context, circuit, (struct bytes){ lsp->at, lsp->size }))
		circuit_refuse(
			isis, circuit,
			"an LSP of %s cannot be sent, as its %zu bytes are too long for the MTU",
			id_text(id).s, lsp->size);
	else if (!circuit->settings.lan)
		await_acknowledgement(isis, circuit, id);
}

static uint64_t first_id(const struct map *marks)
{
	return *(const uint64_t *)map_key(map_first(marks));
}

uint64_t flooding_run(struct isis *isis, struct circuit *circuit)
{
	const uint64_t *due;

	while ((due = map_first(&circuit->unacknowledged)) && *due <= isis->now)
		start_sending(circuit, first_id(&circuit->unacknowledged));
	if (circuit->next_burst <= isis->now && map_count(&circuit->to_send)) {
		for (int i = 0; i < BURST && map_count(&circuit->to_send); i++)
			send_lsp(isis, circuit, first_id(&circuit->to_send));
		circuit->next_burst = isis->now + BURST_PAUSE;
	}
	send_psnps(isis, circuit);
	if (circuit->next_csnp <= isis->now) {
		if (!circuit->settings.lan || circuit->elected)
			send_csnps(isis, circuit);
		circuit->next_csnp =
			isis->now + (circuit->settings.lan ? LAN_CSNP_INTERVAL : P2P_CSNP_INTERVAL);
	}
	due = map_first(&circuit->unacknowledged);
	return map_count(&circuit->to_send) ? circuit->next_burst :
					      MIN(due ? *due : UINT64_MAX, circuit->next_csnp);
}
