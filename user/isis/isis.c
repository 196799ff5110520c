/* Sorts what arrives, and runs the other parts. */
#include "isis/isis.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REFUSALS_TOLD_EVERY (10 * SECOND)

void isis_tell(const struct isis *isis, const char *format, ...)
{
	char text[2 * REASON_SIZE];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	isis->tell(isis->context, text);
}

void circuit_refuse(struct isis *isis, struct circuit *circuit, const char *format, ...)
{
	char text[REASON_SIZE];
	va_list arguments;
	bool is_new;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	is_new = circuit->refused_until <= isis->now || strcmp(text, circuit->refusal) != 0;
	memcpy(circuit->refusal, text, sizeof(text));
	circuit->refused++;
	circuit->refused_until = isis->now + TROUBLE_LINGERS;
	if (is_new &&
	    (!circuit->refusal_told || isis->now >= circuit->refusal_told + REFUSALS_TOLD_EVERY)) {
		circuit->refusal_told = isis->now;
		isis_tell(isis, "on %s, %s", circuit->settings.name, text);
	}
}

struct circuit *isis_circuit(const struct isis *isis, const char *name)
{
	return map_get(&isis->circuits, name, strlen(name) + 1);
}

struct circuit *isis_add_circuit(struct isis *isis, const char *name)
{
	struct circuit *circuit =
		map_put(&isis->circuits, name, strlen(name) + 1, sizeof(*circuit), NULL);
	bool taken[MAX_CIRCUITS + 2] = { true };

	if (circuit->number)
		return circuit;
	EACH_VALUE(struct circuit, other, &isis->circuits)
		taken[other->number] = true;
	while (circuit->number < MAX_CIRCUITS && taken[circuit->number])
		circuit->number++;
	snprintf(circuit->settings.name, IFNAMSIZ, "%s", name);
	return circuit;
}

static void drop_adjacencies(struct isis *isis, struct circuit *circuit, const char *why)
{
	while (circuit->adjacencies.count)
		adjacency_drop(isis, circuit, circuit->adjacencies.at, why);
}

static void remove_circuit(struct isis *isis, struct circuit *circuit)
{
	map_free(&circuit->to_send);
	map_free(&circuit->unacknowledged);
	map_free(&circuit->to_list);
	free(circuit->adjacencies.at);
	map_remove(&isis->circuits, circuit);
}

void isis_clear(struct isis *isis)
{
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		remove_circuit(isis, circuit);
	database_clear(isis);
	free(isis->subnets.at);
	memset(&isis->subnets, 0, sizeof(isis->subnets));
	isis->identity = (struct identity){ 0 };
}

void isis_configure(struct isis *isis, const struct isis_settings *settings)
{
	if (memcmp(&isis->identity, &settings->identity, sizeof(isis->identity)) != 0)
		isis_clear(isis);
	isis->identity = settings->identity;
	isis->options = settings->options;
	isis->must_originate = true;
	EACH_VALUE(struct circuit, circuit, &isis->circuits) {
		bool stays = false;

		EACH(given, settings->circuits)
			stays |= !strcmp(given->name, circuit->settings.name) && !given->passive &&
				 given->lan == circuit->settings.lan;
		if (stays)
			continue;
		drop_adjacencies(isis, circuit, "the file has changed");
		remove_circuit(isis, circuit);
	}
	EACH(given, settings->circuits) {
		struct circuit *circuit =
			given->passive ? NULL : isis_add_circuit(isis, given->name);

		if (!circuit)
			continue;
		if (given->priority != circuit->settings.priority)
			circuit->next_hello = 0;
		circuit->settings = *given;
		circuit_elect(isis, circuit);
	}
}

void circuit_set_link(struct isis *isis, struct circuit *circuit, const struct circuit_link *link,
		      const char *why)
{
	bool moved = link->index != circuit->link.index ||
		     memcmp(&link->mac, &circuit->link.mac, sizeof(link->mac)) != 0;

	if (moved)
		drop_adjacencies(isis, circuit, link->index ? "the interface has changed" : why);
	if (moved || !link->index)
		snprintf(circuit->why, sizeof(circuit->why), "%s", link->index ? "" : why);
	if (!memcmp(link, &circuit->link, sizeof(*link)))
		return;
	circuit->link = *link;
	circuit->next_hello = 0;
	isis->must_originate = true;
}

static const char *take(struct isis *isis, struct circuit *circuit, const struct mac *from,
			const struct pdu *pdu)
{
	bool hello = pdu->kind <= LAN_HELLO, ours = pdu->levels & isis->identity.level;
	const char *why = NULL;

	/* A router of both levels sends hellos and LSPs for each, and that is no fault. */
	if ((!ours && circuit_is_up(circuit, from)) ||
	    (!hello && (!ours || !circuit_is_up(circuit, from))))
		return NULL;
	if (!ours)
		return "it is for the other level";
	if (pdu->kind <= LSP || !isis->options.unsigned_snps)
		why = keys_check(&isis->keys, pdu);
	if (why || hello)
		return why ?: hello_take(isis, circuit, from, pdu);
	(pdu->kind == LSP ? lsp_take : snp_take)(isis, circuit, pdu);
	return NULL;
}

void isis_receive(struct isis *isis, struct circuit *circuit, const struct mac *from,
		  struct bytes bytes)
{
	static const char *const names[] = { "a hello", "a hello", "an LSP", "a CSNP", "a PSNP" };
	struct pdu pdu;
	const char *why = pdu_parse(bytes, &pdu);

	if (!circuit->link.index)
		return;
	why = why ?: take(isis, circuit, from, &pdu);
	if (why)
		circuit_refuse(isis, circuit, "%s from %s was refused, as %s",
			       pdu.whole.size ? names[pdu.kind] : "a PDU", mac_text(from).s, why);
}

static void wake_by(uint64_t *next, uint64_t time)
{
	*next = MIN(*next, time);
}

/* Hellos leave first, so that a new neighbour is up by the time that it gets the LSPs. */
uint64_t isis_run(struct isis *isis)
{
	uint64_t next = UINT64_MAX;

	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		if (circuit->link.index)
			wake_by(&next, adjacencies_run(isis, circuit));
	wake_by(&next, origin_run(isis));
	wake_by(&next, database_run(isis));
	EACH_VALUE(struct circuit, circuit, &isis->circuits)
		if (circuit_is_up(circuit, NULL))
			wake_by(&next, flooding_run(isis, circuit));
	return next;
}
