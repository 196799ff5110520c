/* Holds the LSPs within their limit, and ages them. */
#include <stdlib.h>
#include <string.h>

#include "isis/isis.h"

#define USUAL_LSP 1500 /* a longer one counts as several */

struct lsp *lsp_find(const struct isis *isis, uint64_t id)
{
	return map_get(&isis->lsps, &id, sizeof(id));
}

struct lsp_entry lsp_entry_now(const struct isis *isis, const struct lsp *lsp)
{
	struct lsp_entry entry = lsp->entry;

	if (entry.lifetime)
		entry.lifetime = lsp->expires > isis->now + SECOND ?
					 (lsp->expires - isis->now - 1) / SECOND :
					 1;
	return entry;
}

struct bytes lsp_tlvs(const struct lsp *lsp)
{
	return (struct bytes){ lsp->at + LSP_HEADER, lsp->size - LSP_HEADER };
}

static size_t load_of(size_t size)
{
	return (size + USUAL_LSP - 1) / USUAL_LSP;
}

/* ISO 10589 section 7.3.19: a router that lacks some LSPs must not carry others' traffic. */
bool database_admits(struct isis *isis, uint64_t id, size_t size)
{
	const struct lsp *held = lsp_find(isis, id);
	size_t freed = held ? load_of(held->size) : 0;

	if (load_of(size) <= freed || isis->load - freed + load_of(size) <= isis->options.max_lsps)
		return true;
	if (!isis->full_until) {
		isis_tell(isis, "the database is full, so this router declares itself overloaded");
		isis->must_originate = true;
	}
	isis->full_until = isis->now + 2 * ZERO_AGE_LIFETIME; /* a CSNP shows it again before */
	return false;
}

/* A refresh changes no path. Its digest is new, so that is left out. */
static bool says_the_same(const struct lsp *held, const struct pdu *pdu)
{
	struct tlv_walk old = { .rest = lsp_tlvs(held) };

	if (held->size != pdu->whole.size || !held->entry.lifetime != !pdu->lsp.lifetime ||
	    held->at[LSP_FLAGS_AT] != pdu->whole.at[LSP_FLAGS_AT])
		return false;
	EACH_TLV(tlv, pdu->tlvs)
		if (!tlv_next(&old) || old.type != tlv.type || old.value.size != tlv.value.size ||
		    (tlv.type != TLV_AUTHENTICATION &&
		     memcmp(old.value.at, tlv.value.at, tlv.value.size) != 0))
			return false;
	return true;
}

struct lsp *lsp_store(struct isis *isis, const struct pdu *pdu)
{
	bool added;
	struct lsp *lsp =
		map_put(&isis->lsps, &pdu->lsp.id, sizeof(pdu->lsp.id), sizeof(*lsp), &added);

	if (added)
		isis->ordered.count = 0;
	/* The model has this router's links from its adjacencies, and not from its LSP. */
	isis->changes += NODE_OF(pdu->lsp.id) != isis->identity.system &&
			 (added || !says_the_same(lsp, pdu));
	isis->load += load_of(pdu->whole.size) - load_of(lsp->size);
	*lsp = (struct lsp){
		.entry = pdu->lsp,
		.expires = isis->now +
			   (pdu->lsp.lifetime ? pdu->lsp.lifetime * SECOND : ZERO_AGE_LIFETIME),
		.at = memcpy(xrealloc(lsp->at, pdu->whole.size), pdu->whole.at, pdu->whole.size),
		.size = pdu->whole.size
	};
	isis->next_ageing = MIN(isis->next_ageing, lsp->expires);
	return lsp;
}

void lsp_start(const struct isis *isis, struct pdu_writer *writer, uint64_t id,
	       unsigned int lifetime)
{
	pdu_start(writer, LSP, isis->identity.level);
	pdu_put_number(writer, lifetime, 4);
	pdu_put_id(writer, id, LSP_ID_SIZE);
	pdu_put_number(writer, isis->identity.level == 1 ? 1 : 3, 7);
	keys_put(&isis->keys, writer);
}

struct lsp *lsp_issue(struct isis *isis, struct pdu_writer *writer, uint32_t sequence)
{
	struct pdu pdu;

	put32(writer->at + LSP_ID_AT + LSP_ID_SIZE, sequence);
	keys_seal(&isis->keys, writer, LSP);
	pdu_parse((struct bytes){ writer->at, writer->size }, &pdu);
	lsp_flood(isis, pdu.lsp.id, NULL);
	return lsp_store(isis, &pdu);
}

struct lsp *lsp_purge(struct isis *isis, uint64_t id, uint32_t sequence)
{
	struct pdu_writer writer;

	lsp_start(isis, &writer, id, 0);
	return lsp_issue(isis, &writer, sequence);
}

static int by_id(const void *a, const void *b)
{
	uint64_t x = (*(struct lsp *const *)a)->entry.id, y = (*(struct lsp *const *)b)->entry.id;

	return (x > y) - (x < y);
}

size_t database_order(struct isis *isis, uint64_t id)
{
	size_t low = 0, high = map_count(&isis->lsps);

	if (isis->ordered.count < high) {
		EACH_VALUE(struct lsp, lsp, &isis->lsps)
			*PUSH(isis->ordered) = lsp;
		qsort(isis->ordered.at, high, sizeof(void *), by_id);
	}
	while (low < high) {
		size_t middle = (low + high) / 2;

		if (isis->ordered.at[middle]->entry.id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void forget(struct isis *isis, struct lsp *lsp)
{
	isis->must_originate |= SYSTEM_OF(lsp->entry.id) == isis->identity.system;
	isis->load -= load_of(lsp->size);
	isis->ordered.count = 0;
	free(lsp->at);
	map_remove(&isis->lsps, lsp);
}

uint64_t database_run(struct isis *isis)
{
	if (isis->full_until && isis->full_until <= isis->now) {
		isis->full_until = 0;
		isis->must_originate = true;
	}
	if (isis->next_ageing > isis->now)
		return isis->next_ageing;
	isis->next_ageing = UINT64_MAX;
	EACH_VALUE(struct lsp, lsp, &isis->lsps) {
		if (lsp->expires > isis->now)
			isis->next_ageing = MIN(isis->next_ageing, lsp->expires);
		else if (lsp->entry.lifetime)
			lsp_purge(isis, lsp->entry.id, lsp->entry.sequence);
		else
			forget(isis, lsp);
	}
	/* Many LSPs expire within one second, and each look goes through them all. */
	isis->next_ageing = MAX(isis->next_ageing, isis->now + SECOND);
	return isis->next_ageing;
}

void database_clear(struct isis *isis)
{
	EACH_VALUE(struct lsp, lsp, &isis->lsps)
		forget(isis, lsp);
	free(isis->ordered.at);
	memset(&isis->ordered, 0, sizeof(isis->ordered));
	isis->full_until = 0;
}
