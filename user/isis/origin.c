/* Issues this router's own LSPs, and those of the LANs on which it is the DIS. */
#include <string.h>

#include "isis/isis.h"

/* RFC 8401 section 5.4. After a burst of new versions, there is one a second. */
#define VERSION_COST SECOND
#define VERSIONS_AT_ONCE 20
#define CONTESTED_AFTER 8 /* overtakings; a restart explains a few */
#define LINK_SIZE 11

/* One pass over all that this router has to say. */
struct origin {
	struct isis *isis;
	size_t limit; /* of a fragment */
	uint64_t id;  /* of the fragment in `writer` */
	struct map wanted;
	bool issued;
	struct pdu_writer writer;
};

void origin_overtaken(struct isis *isis, struct lsp *lsp, uint32_t sequence)
{
	if (!lsp->overtaken && !(uint16_t)lsp->entry.id) {
		isis->overtakings = isis->overtaken_until > isis->now ? isis->overtakings + 1 : 1;
		isis->overtaken_until = isis->now + TROUBLE_LINGERS;
		if (isis->overtakings == CONTESTED_AFTER)
			isis_tell(isis, "another router keeps issuing LSPs with the system id %s",
				  id_text(isis->identity.system).s);
	}
	lsp->entry.sequence = sequence;
	lsp->overtaken = isis->must_originate = true;
}

bool origin_is_contested(const struct isis *isis)
{
	return isis->overtakings >= CONTESTED_AFTER && isis->overtaken_until > isis->now;
}

static uint64_t refresh_time(const struct isis *isis, const struct lsp *lsp)
{
	return lsp->expires - MIN(lsp->expires, isis->options.lsp_lifetime * SECOND / 4);
}

static bool is_current(const struct isis *isis, const struct lsp *held, struct pdu_writer *writer)
{
	if (!held->entry.lifetime || held->overtaken || refresh_time(isis, held) <= isis->now ||
	    held->size != writer->size)
		return false;
	put32(writer->at + LSP_ID_AT + LSP_ID_SIZE, held->entry.sequence);
	keys_seal(&isis->keys, writer, LSP);
	return !memcmp(held->at + LSP_ID_AT, writer->at + LSP_ID_AT, held->size - LSP_ID_AT);
}

/* ISO 10589 section 7.3.16.1: the numbers start again only once every copy has aged out. */
static void run_out(struct isis *isis, const struct lsp *held)
{
	if (!held->entry.lifetime && !held->overtaken)
		return;
	isis_tell(isis,
		  "the sequence numbers of %s have run out, so it is silent for an LSP's lifetime",
		  id_text(held->entry.id).s);
	lsp_purge(isis, held->entry.id, UINT32_MAX)->expires += isis->options.lsp_lifetime * SECOND;
}

static void finish_fragment(struct origin *o)
{
	struct isis *isis = o->isis;
	const struct lsp *held = lsp_find(isis, o->id);

	map_put(&o->wanted, &o->id, sizeof(o->id), 1, NULL);
	if (!held || !is_current(isis, held, &o->writer)) {
		if (held && held->entry.sequence == UINT32_MAX) {
			run_out(isis, held);
			return;
		}
		held = lsp_issue(isis, &o->writer, held ? held->entry.sequence + 1 : 1);
		o->issued = true;
	}
	isis->next_refresh = MIN(isis->next_refresh, refresh_time(isis, held));
}

static void start_fragment(struct origin *o, uint64_t id)
{
	o->id = id;
	lsp_start(o->isis, &o->writer, id, o->isis->options.lsp_lifetime);
}

/* False once all 256 fragments are full. */
static bool make_room(struct origin *o, size_t size)
{
	if (o->writer.size + 2 + size <= o->limit)
		return true;
	if ((uint8_t)o->id == UINT8_MAX)
		return false;
	finish_fragment(o);
	start_fragment(o, o->id + 1);
	return true;
}

static void put_link(struct origin *o, uint64_t to, uint32_t metric)
{
	if (!make_room(o, LINK_SIZE))
		return;
	tlv_extend(&o->writer, TLV_LINKS, LINK_SIZE);
	pdu_put_id(&o->writer, to, NODE_ID_SIZE);
	pdu_put_number(&o->writer, metric << 8, 4);
}

static void put_adjacencies(struct origin *o, const struct circuit *circuit, uint32_t metric)
{
	EACH(adjacency, circuit->adjacencies)
		if (adjacency->state == ADJACENCY_UP)
			put_link(o, adjacency->system, metric);
}

static void put_prefix(struct origin *o, const struct lsp_prefix *entry)
{
	if (make_room(o, prefix_size(entry)))
		prefix_write(&o->writer, entry);
}

static void describe_router(struct origin *o)
{
	const struct isis *isis = o->isis;

	start_fragment(o, isis->identity.system);
	if (isis->options.overload || isis->full_until)
		o->writer.at[LSP_FLAGS_AT] |= LSP_OVERLOAD;
	put_areas_and_protocols(isis, &o->writer);
	tlv_start(&o->writer, TLV_HOSTNAME, strlen(isis->hostname));
	pdu_put(&o->writer, isis->hostname, strlen(isis->hostname));
	put_address(&o->writer, &isis->prefix);
	put_prefix(o, &(struct lsp_prefix){ { isis->prefix, 128 },
					    .sub_tlvs = { isis->sub_tlvs, isis->sub_tlvs_size } });
	EACH_VALUE(struct circuit, circuit, &isis->circuits) {
		if (circuit->lan_id)
			put_link(o, circuit->lan_id, circuit->settings.metric);
		else if (!circuit->settings.lan)
			put_adjacencies(o, circuit, circuit->settings.metric);
	}
	EACH(subnet, isis->subnets)
		put_prefix(o, subnet);
	finish_fragment(o);
}

static void describe_lan(struct origin *o, const struct circuit *circuit)
{
	start_fragment(o, circuit->lan_id);
	put_link(o, o->isis->identity.system, 0);
	put_adjacencies(o, circuit, 0);
	finish_fragment(o);
}

/* With the next sequence number, as freeRtr ignores a purge without. */
static void purge_unwanted(struct origin *o)
{
	struct isis *isis = o->isis;

	for (size_t i = database_order(isis, isis->identity.system); i < isis->ordered.count; i++) {
		const struct lsp *lsp = isis->ordered.at[i];
		struct lsp_entry entry = lsp->entry;

		if (SYSTEM_OF(entry.id) != isis->identity.system)
			break;
		if ((entry.lifetime || lsp->overtaken) &&
		    !map_get(&o->wanted, &entry.id, sizeof(entry.id))) {
			lsp_purge(isis, entry.id, entry.sequence + (entry.sequence < UINT32_MAX));
			o->issued = true;
		}
	}
}

uint64_t origin_run(struct isis *isis)
{
	uint64_t allowed = isis->originated_until -
			   MIN(isis->originated_until, VERSIONS_AT_ONCE * VERSION_COST);
	struct origin o;

	if (!isis->must_originate && isis->next_refresh > isis->now)
		return isis->next_refresh;
	if (allowed > isis->now)
		return allowed;
	o = (struct origin){ .isis = isis, .limit = MAX_OWN_LSP };
	isis->must_originate = false;
	isis->next_refresh = UINT64_MAX;
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		if (circuit->link.index)
			o.limit = MIN(o.limit, circuit->link.mtu - LLC_SIZE);
	describe_router(&o);
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		if (circuit->elected)
			describe_lan(&o, circuit);
	purge_unwanted(&o);
	map_free(&o.wanted);
	if (o.issued)
		isis->originated_until = MAX(isis->originated_until, isis->now) + VERSION_COST;
	return isis->next_refresh;
}
