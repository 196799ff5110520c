/* Hellos: the three-way handshake of RFC 5303, and a LAN's adjacencies and election. */
#include <stdio.h>
#include <string.h>

#include "isis/isis.h"

#define NLPID_IPV4 0xCC
#define NLPID_IPV6 0x8E

/* What a hello says. */
struct heard {
	struct adjacency sender;
	enum adjacency_state its_state;
	bool three_way, names_another, hears_us, in_our_area;
};

bool circuit_is_up(const struct circuit *circuit, const struct mac *mac)
{
	EACH(adjacency, circuit->adjacencies)
		if (adjacency->state == ADJACENCY_UP &&
		    (!mac || !memcmp(mac, &adjacency->mac, sizeof(*mac))))
			return true;
	return false;
}

/* ISO 10589 section 8.4.5: the highest priority wins, and then the highest MAC address. */
void circuit_elect(struct isis *isis, struct circuit *circuit)
{
	const struct adjacency self = { .system = isis->identity.system,
					.mac = circuit->link.mac,
					.priority = circuit->settings.priority,
					.lan_id = isis->identity.system | circuit->number << 8 },
			       *best = &self;
	uint64_t lan_id = 0;

	EACH(other, circuit->adjacencies)
		if (other->state == ADJACENCY_UP &&
		    ((int)other->priority - (int)best->priority ?:
			     memcmp(&other->mac, &best->mac, sizeof(best->mac))) > 0)
			best = other;
	/* The winner may not know yet that it has won. */
	if (circuit->settings.lan && circuit_is_up(circuit, NULL) &&
	    SYSTEM_OF(best->lan_id) == best->system && best->lan_id != best->system)
		lan_id = best->lan_id;
	circuit->elected = lan_id && best == &self;
	if (lan_id == circuit->lan_id)
		return;
	circuit->lan_id = lan_id;
	circuit->next_hello = circuit->next_csnp = 0;
	isis->must_originate = true;
}

static void set_state(struct isis *isis, struct circuit *circuit, struct adjacency *adjacency,
		      enum adjacency_state state, const char *why)
{
	bool was_up = adjacency->state == ADJACENCY_UP;

	if (state == adjacency->state)
		return;
	adjacency->state = state;
	adjacency->since = time(NULL);
	adjacency->trusted = false;
	circuit->next_hello = 0;
	if (state == ADJACENCY_UP) {
		isis_tell(isis, "%s is up on %s", id_text(adjacency->system).s,
			  circuit->settings.name);
		*circuit->why = 0;
		if (!circuit->settings.lan || strstr(circuit->refusal, mac_text(&adjacency->mac).s))
			circuit->refused_until = 0;
	} else if (was_up) {
		isis_tell(isis, "%s is down on %s: %s", id_text(adjacency->system).s,
			  circuit->settings.name, why);
		snprintf(circuit->why, sizeof(circuit->why), "%s was up, but %s",
			 id_text(adjacency->system).s, why);
	} else {
		return;
	}
	isis->must_originate = true;
	isis->changes++;
	flooding_restart(isis, circuit);
}

void adjacency_drop(struct isis *isis, struct circuit *circuit, struct adjacency *adjacency,
		    const char *why)
{
	set_state(isis, circuit, adjacency, ADJACENCY_DOWN, why);
	*adjacency = circuit->adjacencies.at[--circuit->adjacencies.count];
	circuit_elect(isis, circuit);
}

static void read_three_way(const struct isis *isis, const struct circuit *circuit,
			   struct bytes value, struct heard *heard)
{
	heard->three_way = true;
	heard->its_state = value.at[0];
	if (value.size >= 5)
		heard->sender.circuit_id = get32(value.at + 1);
	/* freeRtr fills these with zeros while it is down. */
	if (value.size >= 11 && heard->its_state != ADJACENCY_DOWN)
		heard->names_another =
			id_at(value.at + 5, SYSTEM_ID_SIZE) != isis->identity.system ||
			(value.size >= 15 && get32(value.at + 11) != circuit->link.index);
}

static void read_hello(const struct isis *isis, const struct circuit *circuit, struct bytes tlvs,
		       struct heard *heard)
{
	const struct identity *own = &isis->identity;
	struct bytes size, one;

	EACH_TLV(tlv, tlvs) {
		if (tlv.type == TLV_THREE_WAY && tlv.value.size)
			read_three_way(isis, circuit, tlv.value, heard);
		if (tlv.type == TLV_IPV4_ADDRESSES && !ip_is_set(&heard->sender.v4) &&
		    tlv.value.size >= 4)
			heard->sender.v4 = ip_from(tlv.value.at, 4);
		while (tlv.type == TLV_IPV6_ADDRESSES && !ip_is_set(&heard->sender.v6) &&
		       bytes_take(&tlv.value, 16, &one))
			if (one.at[0] == 0xFE && (one.at[1] & 0xC0) == 0x80)
				heard->sender.v6 = ip_from(one.at, 16);
		while (tlv.type == TLV_LAN_NEIGHBORS &&
		       bytes_take(&tlv.value, sizeof(struct mac), &one))
			heard->hears_us |= !memcmp(one.at, &circuit->link.mac, one.size);
		while (tlv.type == TLV_AREAS && bytes_take(&tlv.value, 1, &size) &&
		       bytes_take(&tlv.value, size.at[0], &one))
			heard->in_our_area |=
				one.size == own->area_size && !memcmp(one.at, own->area, one.size);
	}
}

static const char *judge(const struct isis *isis, const struct circuit *circuit,
			 const struct pdu *pdu, const struct heard *heard)
{
	if (pdu->source == isis->identity.system)
		return "it has this router's own system id";
	if ((pdu->kind == LAN_HELLO) != circuit->settings.lan)
		return circuit->settings.lan ?
			       "it is for a point-to-point link, and this is set as a LAN" :
			       "it is for a LAN, and this is set as point-to-point";
	if (isis->identity.level == 1 && !heard->in_our_area)
		return "it is from another area, and this router is at level 1";
	if (!pdu->hold || !pdu->source || heard->its_state > ADJACENCY_DOWN ||
	    heard->sender.mac.byte[0] & 1)
		return "its source, hold time or state is not valid";
	if (heard->names_another)
		return "it is for another router or interface, so the link may be a LAN";
	return NULL;
}

static enum adjacency_state next_state(const struct circuit *circuit, enum adjacency_state ours,
				       const struct heard *heard)
{
	if (circuit->settings.lan)
		return heard->hears_us ? ADJACENCY_UP : ADJACENCY_INITIALIZING;
	if (heard->three_way && heard->its_state == ADJACENCY_DOWN)
		return ADJACENCY_INITIALIZING;
	if (heard->three_way && heard->its_state == ADJACENCY_UP && ours == ADJACENCY_DOWN)
		return ADJACENCY_DOWN;
	return ADJACENCY_UP;
}

/* NULL if it is new. One that another router has taken the place of is dropped. */
static struct adjacency *find_sender(struct isis *isis, struct circuit *circuit,
				     const struct adjacency *sender)
{
	EACH(adjacency, circuit->adjacencies) {
		bool same_mac = !memcmp(&adjacency->mac, &sender->mac, sizeof(sender->mac));

		if (same_mac && adjacency->system == sender->system)
			return adjacency;
		if (same_mac || !circuit->settings.lan) {
			adjacency_drop(isis, circuit, adjacency,
				       "another router's hello came in its place");
			break;
		}
	}
	return NULL;
}

const char *hello_take(struct isis *isis, struct circuit *circuit, const struct mac *from,
		       const struct pdu *pdu)
{
	struct heard heard = { .sender = { .system = pdu->source,
					   .mac = *from,
					   .state = ADJACENCY_DOWN,
					   .hold = pdu->hold,
					   .priority = pdu->priority,
					   .lan_id = pdu->lan_id,
					   .expires = isis->now + pdu->hold * SECOND } };
	struct adjacency *sender = &heard.sender, *adjacency;
	enum adjacency_state state;
	const char *why;

	read_hello(isis, circuit, pdu->tlvs, &heard);
	why = judge(isis, circuit, pdu, &heard);
	if (why)
		return why;
	adjacency = find_sender(isis, circuit, sender);
	state = next_state(circuit, adjacency ? adjacency->state : ADJACENCY_DOWN, &heard);
	if (state == ADJACENCY_DOWN) {
		circuit->next_hello = 0; /* which tells it to start again */
		return NULL;
	}
	if (!adjacency && circuit->adjacencies.count == MAX_ADJACENCIES)
		return "the LAN has 128 other routers already, which is the limit";
	if (adjacency) {
		isis->changes += !ip_equal(&sender->v4, &adjacency->v4) ||
				 !ip_equal(&sender->v6, &adjacency->v6);
		sender->state = adjacency->state;
		sender->since = adjacency->since;
		sender->trusted = adjacency->trusted;
	} else {
		adjacency = PUSH(circuit->adjacencies);
	}
	*adjacency = *sender;
	set_state(isis, circuit, adjacency, state, "it no longer hears this router");
	circuit_elect(isis, circuit);
	return NULL;
}

void put_areas_and_protocols(const struct isis *isis, struct pdu_writer *writer)
{
	tlv_start(writer, TLV_AREAS, 1 + isis->identity.area_size);
	pdu_put_number(writer, isis->identity.area_size, 1);
	pdu_put(writer, isis->identity.area, isis->identity.area_size);
	tlv_start(writer, TLV_PROTOCOLS, 2);
	pdu_put_number(writer, NLPID_IPV4 << 8 | NLPID_IPV6, 2);
}

static void put_neighbors(const struct circuit *circuit, struct pdu_writer *writer)
{
	const struct adjacency *only = circuit->adjacencies.count ? circuit->adjacencies.at : NULL;

	if (circuit->settings.lan) {
		EACH(adjacency, circuit->adjacencies) {
			tlv_extend(writer, TLV_LAN_NEIGHBORS, sizeof(adjacency->mac));
			pdu_put(writer, &adjacency->mac, sizeof(adjacency->mac));
		}
		return;
	}
	tlv_start(writer, TLV_THREE_WAY, only ? 15 : 5);
	pdu_put_number(writer, only ? only->state : ADJACENCY_DOWN, 1);
	pdu_put_number(writer, circuit->link.index, 4);
	if (only) {
		pdu_put_id(writer, only->system, SYSTEM_ID_SIZE);
		pdu_put_number(writer, only->circuit_id, 4);
	}
}

static void send_hello(struct isis *isis, const struct circuit *circuit)
{
	enum pdu_kind kind = circuit->settings.lan ? LAN_HELLO : P2P_HELLO;
	struct pdu_writer writer;

	pdu_start(&writer, kind, isis->identity.level);
	pdu_put_number(&writer, isis->identity.level, 1);
	pdu_put_id(&writer, isis->identity.system, SYSTEM_ID_SIZE);
	pdu_put_number(&writer, isis->options.hold_time << 16, 4);
	pdu_put_number(&writer, kind == LAN_HELLO ? circuit->settings.priority : circuit->number,
		       1);
	if (kind == LAN_HELLO)
		pdu_put_id(&writer, circuit->lan_id ?: isis->identity.system | circuit->number << 8,
			   NODE_ID_SIZE);
	keys_put(&isis->keys, &writer);
	put_areas_and_protocols(isis, &writer);
	put_neighbors(circuit, &writer);
	for (size_t i = 0; i < circuit->link.count; i++)
		put_address(&writer, &circuit->link.addresses[i]);
	/* So that a link which loses long frames never comes up. */
	pdu_pad(&writer, MIN(circuit->link.mtu - LLC_SIZE, MAX_PDU));
	keys_seal(&isis->keys, &writer, kind);
	isis->send(isis->context, circuit, (struct bytes){ writer.at, writer.size });
}

uint64_t adjacencies_run(struct isis *isis, struct circuit *circuit)
{
	uint64_t next = UINT64_MAX, interval = isis->options.hello_interval * SECOND;

	for (size_t i = circuit->adjacencies.count; i--;) {
		struct adjacency *adjacency = &circuit->adjacencies.at[i];

		if (adjacency->expires <= isis->now)
			adjacency_drop(isis, circuit, adjacency, "its hellos have stopped");
		else
			next = MIN(next, adjacency->expires);
	}
	if (circuit->next_hello <= isis->now) {
		send_hello(isis, circuit);
		/* With jitter, so that routers do not fall into step. */
		circuit->next_hello = isis->now + interval - mix32(isis->now) % (interval / 4);
	}
	return MIN(next, circuit->next_hello);
}
