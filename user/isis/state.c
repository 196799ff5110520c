#include "isis/state.h"

#include <stdlib.h>
#include <string.h>

#include "protocols/store.h"
#include "topology/topology.h"

#define STATE_VERSION 1
#define ADJACENCY_FORM "[I s s s i I i i I I]"
#define CIRCUIT_FORM "[s b i i s I o]"
#define STATE_FORM "{ss sb ss ss sb sI si ss sI so so so}"
#define GRACE 60 /* seconds that an old LSP lasts, for the neighbours to send the new one */

static json_t *circuits_json(const struct isis *isis)
{
	json_t *list = json_array();

	EACH_VALUE(struct circuit, circuit, &isis->circuits) {
		json_t *adjacencies = json_array();

		EACH(a, circuit->adjacencies)
			json_array_append_new(
				adjacencies,
				json_pack(ADJACENCY_FORM, (json_int_t)a->system,
					  mac_text(&a->mac).s, ip_text(&a->v4).s, ip_text(&a->v6).s,
					  a->state, (json_int_t)a->circuit_id, a->hold, a->priority,
					  (json_int_t)a->lan_id, (json_int_t)a->since));
		json_array_append_new(list,
				      json_pack(CIRCUIT_FORM, circuit->settings.name,
						circuit->settings.lan, circuit->number,
						circuit->link.index, mac_text(&circuit->link.mac).s,
						(json_int_t)circuit->lan_id, adjacencies));
	}
	return list;
}

static json_t *lsps_json(const struct isis *isis)
{
	json_t *list = json_array();

	EACH_VALUE(struct lsp, lsp, &isis->lsps) {
		put16(lsp->at + LSP_LIFETIME_AT, lsp_entry_now(isis, lsp).lifetime);
		json_array_append_new(list, hex_json(lsp->at, lsp->size));
	}
	return list;
}

void isis_state_save(const struct router *router, const struct isis_state *state,
		     const struct topology *topology)
{
	const struct isis *isis = &state->isis;
	json_t *file = hex_json(topology->text, topology->size),
	       *area = hex_json(isis->identity.area, isis->identity.area_size),
	       *claimed = hex_json(state->learnt.claimed, sizeof(state->learnt.claimed));

	store_save(router, "isis", STATE_VERSION,
		   json_pack(STATE_FORM, "file", json_string_value(file), "lab", topology->in_lab,
			     "self", ip_text(&state->learnt.self).s, "claimed",
			     json_string_value(claimed), "announced", state->announced, "system",
			     (json_int_t)isis->identity.system, "level", isis->identity.level,
			     "area", json_string_value(area), "saved", (json_int_t)isis->now,
			     "circuits", circuits_json(isis), "lsps", lsps_json(isis),
			     "isis_report", json_incref(state->report)));
	json_decref(file);
	json_decref(area);
	json_decref(claimed);
}

/* Each gets a whole hold time, as nobody has listened for its hellos meanwhile. */
static void load_adjacency(const struct isis *isis, json_t *json, struct circuit *circuit)
{
	json_int_t system, circuit_id, lan_id, since;
	struct adjacency a = { 0 };
	const char *mac, *v4, *v6;

	if (json_unpack(json, ADJACENCY_FORM, &system, &mac, &v4, &v6, &a.state, &circuit_id,
			&a.hold, &a.priority, &lan_id, &since) ||
	    a.state != ADJACENCY_UP || !mac_parse(mac, &a.mac) ||
	    circuit->adjacencies.count == MAX_ADJACENCIES)
		return;
	ip_parse(v4, &a.v4);
	ip_parse(v6, &a.v6);
	a.system = system;
	a.circuit_id = circuit_id;
	a.lan_id = lan_id;
	a.since = since;
	a.expires = isis->now + a.hold * SECOND;
	*PUSH(circuit->adjacencies) = a;
}

static void load_circuit(struct isis *isis, json_t *json)
{
	json_t *adjacencies, *adjacency;
	unsigned int number, index;
	struct circuit *circuit;
	const char *name, *mac;
	json_int_t lan_id;
	size_t i;
	int lan;

	if (json_unpack(json, CIRCUIT_FORM, &name, &lan, &number, &index, &mac, &lan_id,
			&adjacencies) ||
	    !number || number > MAX_CIRCUITS)
		return;
	circuit = isis_add_circuit(isis, name);
	circuit->settings.lan = lan;
	circuit->number = number;
	circuit->link.index = index;
	circuit->lan_id = lan_id;
	mac_parse(mac, &circuit->link.mac);
	json_array_foreach(adjacencies, i, adjacency)
		load_adjacency(isis, adjacency, circuit);
}

static void load_lsps(struct isis *isis, json_t *list, uint64_t away)
{
	struct arena arena = { 0 };
	json_t *text;
	size_t i;

	json_array_foreach(list, i, text) {
		struct pdu pdu;

		arena_reset(&arena);
		if (pdu_parse(from_hex(&arena, json_string_value(text) ?: ""), &pdu) ||
		    pdu.kind != LSP)
			continue;
		if (pdu.lsp.lifetime)
			pdu.lsp.lifetime =
				pdu.lsp.lifetime > away + GRACE ? pdu.lsp.lifetime - away : GRACE;
		lsp_store(isis, &pdu);
	}
	arena_free(&arena);
}

static struct topology *rebuild(struct bytes file, bool lab, const struct isis_learnt *learnt)
{
	struct findings findings = { 0 };
	struct topology *topology =
		topology_read((const char *)file.at, file.size,
			      &(struct read_options){ .lab = lab, .learnt = learnt }, &findings);

	findings_free(&findings);
	return topology;
}

bool isis_state_load(const struct router *router, struct isis_state *state,
		     struct topology **topology)
{
	json_t *json = store_load(router, "isis", STATE_VERSION), *circuits, *lsps, *report,
	       *circuit;
	const char *file, *self, *claimed, *area;
	struct isis *isis = &state->isis;
	int lab, announced, level;
	struct arena arena = { 0 };
	json_int_t system, saved;
	size_t i;

	*state = (struct isis_state){ .isis.now = now_ns(), .learnt.isis = isis };
	if (!json_unpack(json, STATE_FORM, "file", &file, "lab", &lab, "self", &self, "claimed",
			 &claimed, "announced", &announced, "system", &system, "level", &level,
			 "area", &area, "saved", &saved, "circuits", &circuits, "lsps", &lsps,
			 "isis_report", &report) &&
	    strlen(claimed) == 2 * sizeof(state->learnt.claimed) && strlen(area) / 2 <= MAX_AREA &&
	    ip_parse(self, &state->learnt.self)) {
		isis->identity = (struct identity){ system, level, .area_size = strlen(area) / 2 };
		memcpy(isis->identity.area, from_hex(&arena, area).at, isis->identity.area_size);
		memcpy(state->learnt.claimed, from_hex(&arena, claimed).at,
		       sizeof(state->learnt.claimed));
		state->announced = announced;
		state->report = json_incref(report);
		json_array_foreach(circuits, i, circuit)
			load_circuit(isis, circuit);
		load_lsps(isis, lsps, (isis->now - MIN(isis->now, (uint64_t)saved)) / SECOND);
		if (topology)
			*topology = rebuild(from_hex(&arena, file), lab, &state->learnt);
	}
	arena_free(&arena);
	json_decref(json);
	return state->report;
}

json_t *isis_saved_report(const struct router *router)
{
	json_t *json = store_load(router, "isis", STATE_VERSION),
	       *report = json_incref(json_object_get(json, "isis_report"));

	json_decref(json);
	return report;
}

void isis_state_clear(struct isis_state *state)
{
	isis_clear(&state->isis);
	json_decref(state->report);
	state->report = NULL;
	state->learnt = (struct isis_learnt){ .isis = &state->isis };
	state->announced = false;
}
