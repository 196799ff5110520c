#include "dataplane/image.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>
#include <stdlib.h>
#include <string.h>

#include "dataplane/edges.h"
#include "dataplane/hosts.h"
#include "dataplane/index.h"
#include "dataplane/io.h"
#include "dataplane/portsets.h"
#include "dataplane/xdp_rows.h"
#include "util/bits.h"

#define PATH_KINDS 3 /* sub-domains share hops: an IP tunnel, a full SID list, a reduced one */

static uint32_t bitstring_offset(const struct group *group)
{
	if (group->encap < ENCAP_BI6_ADDRESS)
		return ETHER_LEN + BIER_LEN;
	return ETHER_LEN + IPV6_LEN + (group->encap == ENCAP_BI6_SRH ? SRH_LEN : -SID_LEN);
}

static enum translation translation_for(const struct member *member)
{
	if (member->shared_id)
		return TO_SHARED_ID;
	return member->translates ? TO_ITS_FORM : SAME_FORM;
}

static void measure_table(const struct table *table, struct load_params *params)
{
	params->rmt++;
	params->bift += table->bift != NULL;
	EACH(member, table->members) {
		params->ibmt += member->copy_mask ? 2 : 1;
		params->words = MAX(params->words, member->form.words);
		params->features |= (member->copy_mask ? FEATURE_COPY_MASK : 0) |
				    (translation_for(member) ? FEATURE_TRANSLATE : 0);
	}
}

/* In whole blocks of 256, so that a new set seldom needs new programs. */
static void measure_labels(const struct tables *tables, struct load_params *params)
{
	uint32_t first = UINT32_MAX, end = 0;

	EACH(group, tables->groups) {
		if (group->encap != ENCAP_MPLS)
			continue;
		first = MIN(first, group->bift_id & ~MAX_SI);
		end = MAX(end, (group->bift_id | MAX_SI) + 1);
	}
	EACH(flow, tables->topology->flows) {
		if (flow->ingress == tables->node &&
		    (flow->proto == PROTO_MPLS || flow->proto == PROTO_MPLS_UPSTREAM)) {
			first = 0;
			end = UINT32_MAX;
		}
	}
	params->first_label = MIN(first, end);
	params->labels = end - params->first_label;
}

void image_measure(const struct tables *tables, const struct wiring *wiring,
		   struct load_params *params)
{
	const struct group *first = tables->groups.at;

	params->words = 1;
	hosts_measure(tables->topology, params);
	params->ids = 2;
	params->paths =
		tables->hop_count * (tables->topology->subdomains.count > 1 ? PATH_KINDS : 1) + 1;
	params->uniform_offset = first ? bitstring_offset(first) : ETHER_LEN + BIER_LEN;
	EACH(group, tables->groups) {
		params->words = MAX(params->words, group->form.words);
		params->ids = MAX(params->ids, power_of_two(group->bift_rows));
		params->features |= (group->encap >= ENCAP_BI6_ADDRESS ? FEATURE_BI6 : 0) |
				    (group->mode == MODE_UBIER ? FEATURE_UBIER : 0) |
				    (group->mode == MODE_NON_DETERMINISTIC ? FEATURE_WALK : 0);
		EACH(table, group->tables)
			measure_table(table, params);
	}
	EACH(group, tables->groups)
		if (group->form.words != params->words ||
		    bitstring_offset(group) != params->uniform_offset)
			params->uniform_offset = 0;
	if (ip_is_set(&tables->topology->nodes.at[tables->node].prefix))
		params->features |= FEATURE_TUNNEL;
	EACH(port, wiring->ports)
		params->features |= port->role == ROLE_CORE_RAW_IP ? FEATURE_RAW_IP : 0;
	params->boundary = wiring->boundary.count;
	for (int direction = 0; direction < 2; direction++)
		if (wiring->config.boundary[direction].restricted[LEVEL_ROUTER] |
		    wiring->config.boundary[direction].restricted[LEVEL_INTERFACE])
			params->features |= FEATURE_BOUNDARY;
	measure_labels(tables, params);
	params->index_bits = index_bits(tables, wiring, params->index_bits);
}

static uint32_t *assign_slots(const struct tables *tables, const struct wiring *wiring,
			      struct notes *notes)
{
	uint32_t *slot_of = xcalloc(tables->hop_count, sizeof(*slot_of));

	EACH(group, tables->groups) {
		group_slot(notes, group);
		EACH(table, group->tables)
			EACH(member, table->members)
				if (member->hop && !slot_of[member->hop->id])
					slot_of[member->hop->id] = neighbor_slot(
						notes, member->neighbor,
						wiring->egress[member->hop->id].interface);
	}
	return slot_of;
}

void image_assign_traffic(const struct tables *tables, const struct wiring *wiring,
			  struct notes *notes)
{
	free(assign_slots(tables, wiring, notes));
}

static struct array array_for(uint32_t bank, uint32_t entries, size_t entry_size)
{
	/* With room to spare at the end: entries are filled in through their full-size types. */
	return (struct array){ xcalloc(entries * entry_size + sizeof(struct owners), 1), entry_size,
			       bank * entries, 0 };
}

static uint32_t path_for(struct writer *w, const struct member *member)
{
	const struct node *nodes = w->tables->topology->nodes.at;
	uint32_t *index = &w->path_of[member->hop->id * PATH_KINDS +
				      (member->tunnel == TUNNEL_SIDS ? 1 + member->reduced : 0)];
	struct path_entry *path;
	bool reduced = false;

	if (*index)
		return *index;
	*index = take(&w->paths, 1);
	path = entry_at(&w->paths, *index);
	if (member->tunnel == TUNNEL_SIDS)
		path->count = member_sids(w->tables->topology, member, (struct ip *)path->address,
					  &reduced);
	else
		memcpy(path->address,
		       (struct ip[]){ nodes[member->hop->node].prefix,
				      *node_own_address(&nodes[w->tables->node]) },
		       2UL * SID_LEN);
	path->reduced = reduced;
	path->shared_id = nodes[member->hop->node].shared_id;
	path->tos_mask = nodes[member->hop->node].interop == INTEROP_RFC ? 0xFF : 0xFF ^ ECN_MASK;
	return *index;
}

static uint16_t ethertype_of(const struct group *group, enum tunnel tunnel)
{
	if (tunnel == TUNNEL_UDP4)
		return ETH_P_IP;
	if (tunnel || group->encap >= ENCAP_BI6_ADDRESS)
		return ETH_P_IPV6;
	return group->encap == ENCAP_MPLS ? ETHERTYPE_MPLS : ETHERTYPE_BIER;
}

/* Returns whether XDP could make this member's copy. */
static bool write_member(struct writer *w, const struct group *group, const struct member *member,
			 struct ibmt_entry *entry)
{
	enum interop interop = member->hop ?
				       w->tables->topology->nodes.at[member->hop->node].interop :
				       INTEROP_RFC;
	struct egress service = {
		w->params->service_b, UINT16_MAX, broadcast_mac, broadcast_mac, NULL, true, false
	};
	const struct egress *egress = member->hop ? &w->wiring->egress[member->hop->id] : &service;
	bool nibble = group->encap == ENCAP_MPLS || interop == INTEROP_FREERTR;

	snprintf(entry->neighbor, sizeof(entry->neighbor), "%s",
		 member->neighbor ? member->neighbor : "");
	entry->generation = w->generation;
	entry->kind = member->kind;
	if (member->hop && member->kind == MEMBER_NEIGHBOR &&
	    (!egress->ifindex || (member->hop->tunnel && !member->tunnel)))
		entry->kind = MEMBER_UNRESOLVED;
	entry->tunnel = member->tunnel;
	entry->ubier = member->ubier;
	entry->vpp = interop == INTEROP_VPP && group->encap < ENCAP_BI6_ADDRESS;
	entry->ifindex = member->kind == MEMBER_NULL ? 0 : egress->ifindex;
	entry->mtu = egress->mtu;
	entry->bift_id = member->bift_id;
	entry->path = member->hop && member->tunnel ? path_for(w, member) : w->paths.first;
	entry->form = member->form;
	entry->translates = translation_for(member);
	/* A router without BI6 would answer an expired copy with an ICMP error. */
	entry->min_ttl =
		1 + (member->hop && member->tunnel == TUNNEL_SIDS ? member->hop->crossed : 0);
	memcpy(entry->ether, &egress->to, ETH_ALEN);
	memcpy(entry->ether + ETH_ALEN, &egress->from, ETH_ALEN);
	put16(entry->ether + ETHER_LEN - 2, ethertype_of(group, member->tunnel));
	entry->word0 = htonl(member->bift_id << BIER_ID_SHIFT | BIER_S);
	entry->word1 = htonl((nibble ? BIER_MPLS_NIBBLE << BIER_NIBBLE_SHIFT : 0) |
			     (bsl_code(member->form.bsl) - entry->vpp) << BIER_BSL_SHIFT);
	entry->traffic = member->hop ? w->slot_of[member->hop->id] : LOCAL_TRAFFIC;
	if (member->fbm)
		memcpy(entry->fbm, member->fbm, group_bytes(group));
	return (entry->kind == MEMBER_NEIGHBOR || entry->kind == MEMBER_LOCAL) && egress->xdp &&
	       member->tunnel != TUNNEL_SIDS && !entry->translates && !entry->vpp;
}

static void write_bift(struct writer *w, const struct group *group, const struct table *table,
		       struct rmt_entry *row)
{
	struct bift_row *rows;

	row->bift = take(&w->bift, 1);
	rows = entry_at(&w->bift, row->bift);
	for (uint32_t id = 0; id < w->params->ids; id++) {
		uint16_t number = id < group->bift_rows ? table->bift[id] : row->members - 1;
		const struct ibmt_entry *entry =
			number == NO_MEMBER ? NULL : entry_at(&w->ibmt, row->first_member + number);

		rows[id] = (struct bift_row){
			number, entry && entry->port_bit ? __builtin_ctzll(entry->port_bit) : 0,
			entry ? entry->marks : 0
		};
	}
}

static uint16_t path_mtu_of(const struct wiring *wiring, const struct group *group,
			    const struct table *table, const struct member *member)
{
	uint16_t mtu = 0;

	EACH(path, wiring->path_mtus)
		if (path->subdomain == group->subdomain && (!mtu || path->mtu < mtu) &&
		    member_serves(group, table, member, path->bfr_id))
			mtu = path->mtu;
	return mtu;
}

static void write_table(struct writer *w, const struct group *group, const struct table *table,
			uint32_t traffic)
{
	struct rmt_entry *row = entry_at(&w->rmt, take(&w->rmt, 1));
	struct xdp_way *ways = xcalloc(table->members.count, sizeof(*ways));
	uint16_t shared_id = w->tables->topology->nodes.at[w->tables->node].shared_id;

	*row = (struct rmt_entry){ .generation = w->generation,
				   .bift_id = group->bift_id,
				   .subdomain = group->subdomain,
				   .si = group->si,
				   .encap = group->encap,
				   .mode = group->mode,
				   .form = group->form,
				   .table = table - group->tables.at,
				   .members = table->members.count,
				   .first_member = take(&w->ibmt, table->members.count),
				   .traffic = traffic,
				   .bfir_id = shared_id ?: group->bfir_id,
				   .ttl = group->ttl,
				   .bsl_code = bsl_code(group->form.bsl),
				   .set_path = group->path != 0,
				   .for_relays = group->for_relays,
				   .locator_length = group->locator.length };
	memcpy(row->locator, &group->locator.ip, SID_LEN);
	for (uint32_t i = 0; i < row->members; i++) {
		const struct member *member = &table->members.at[i];
		struct ibmt_entry *entry = entry_at(&w->ibmt, row->first_member + i);

		ways[i].port = write_member(w, group, member, entry) ?
				       params_port(w->params, entry->ifindex) :
				       MAX_PORTS;
		ways[i].may_share = member->hop && w->wiring->egress[member->hop->id].shared;
		if (member->hop)
			w->member_of[member->hop->node] = row->first_member + i;
		else if (member->kind == MEMBER_LOCAL)
			w->member_of[w->tables->node] = row->first_member + i;
		entry->path_mtu = path_mtu_of(w->wiring, group, table, member);
	}
	xdp_row_write(w, row, ways);
	for (uint32_t i = 0; i < row->members; i++) {
		const struct member *member = &table->members.at[i];
		struct ibmt_entry *entry = entry_at(&w->ibmt, row->first_member + i);

		entry->keep = member->copy_mask ? take(&w->ibmt, 1) : row->first_member + i;
		if (member->copy_mask) {
			struct ibmt_entry *mask = entry_at(&w->ibmt, entry->keep);

			mask->generation = w->generation;
			mask->kind = MEMBER_COPY_MASK;
			memcpy(mask->fbm, member->copy_mask, group_bytes(group));
		}
	}
	if (table->bift)
		write_bift(w, group, table, row);
	free(ways);
}

static int write_notes(const struct dataplane *dp, uint32_t bank, const struct notes *notes,
		       struct config *config)
{
	size_t size;
	char *packed = notes_pack(notes, &size);
	int error =
		array_write(dp, MAP_NOTES, bank * dp->params.notes, size / NOTES_PAGE + 1, packed);

	config->notes_length = size;
	free(packed);
	return error;
}

static int write_boundary(const struct dataplane *dp, uint32_t bank, const struct wiring *wiring,
			  struct config *config)
{
	uint32_t first = bank * dp->params.boundary;

	config->boundary[INTO_DOMAIN].first += first;
	config->boundary[OUT_OF_DOMAIN].first += first;
	return array_write(dp, MAP_BOUNDARY, first, wiring->boundary.count, wiring->boundary.at);
}

int image_write(struct dataplane *dp, const struct tables *tables, const struct wiring *wiring,
		struct notes *notes, struct config *config)
{
	const struct load_params *params = &dp->params;
	uint32_t bank = !dp->control.bank;
	struct writer w = {
		params,
		tables,
		wiring,
		notes,
		config->generation,
		array_for(bank, params->rmt, rmt_entry_size(params)),
		array_for(bank, params->ibmt, ibmt_entry_size(params)),
		array_for(bank, params->rmt * slices_in(params->words), slice_size(params)),
		array_for(bank, params->shared_ports ? params->rmt : 0, owners_size(params)),
		array_for(bank, usual_row_count(params), usual_row_size(params)),
		array_for(bank, head_count(params), sizeof(struct head)),
		array_for(bank, params->bift, bift_entry_size(params)),
		array_for(bank, params->paths, sizeof(struct path_entry)),
		xcalloc(tables->hop_count * PATH_KINDS, sizeof(uint32_t)),
		assign_slots(tables, wiring, notes),
		xcalloc(tables->topology->nodes.count, sizeof(uint32_t))
	};
	int error;

	take(&w.paths, 1); /* the empty path */
	EACH(group, tables->groups) {
		uint32_t traffic = group_slot(notes, group);

		EACH(table, group->tables)
			write_table(&w, group, table, traffic);
	}
	config->own_member = w.member_of[tables->node];
	/* The unused entries of these two are written too, so that a dump shows nothing stale. */
	error = array_write(dp, MAP_RMT, w.rmt.first, params->rmt, w.rmt.at) ||
		array_write(dp, MAP_IBMT, w.ibmt.first, params->ibmt, w.ibmt.at) ||
		array_write(dp, MAP_STRIPES, w.stripes.first, w.stripes.count, w.stripes.at) ||
		array_write(dp, MAP_OWNERS, w.owners.first, w.owners.count, w.owners.at) ||
		array_write(dp, MAP_USUAL_ROWS, w.usual_rows.first, w.usual_rows.count,
			    w.usual_rows.at) ||
		array_write(dp, MAP_HEADS, w.heads.first, MIN(w.ibmt.count, head_count(params)),
			    w.heads.at) ||
		array_write(dp, MAP_BIFT, w.bift.first, w.bift.count, w.bift.at) ||
		array_write(dp, MAP_PATHS, w.paths.first, w.paths.count, w.paths.at) ||
		index_write(dp, bank, tables, wiring, config) ||
		edges_write(dp, bank, &wiring->edges) || write_boundary(dp, bank, wiring, config) ||
		hosts_write(dp, bank, tables, w.member_of) ||
		write_notes(dp, bank, notes, config) ||
		array_write(dp, MAP_CONFIG, bank, 1, config);
	free(w.rmt.at);
	free(w.ibmt.at);
	free(w.stripes.at);
	free(w.owners.at);
	free(w.usual_rows.at);
	free(w.heads.at);
	free(w.bift.at);
	free(w.paths.at);
	free(w.path_of);
	free(w.slot_of);
	free(w.member_of);
	return error ? -1 : 0;
}
