#include "protocols/protocols.h"

#include <stdlib.h>
#include <string.h>

#include "bgp/agent.h"
#include "isis/agent.h"
#include "protocols/store.h"
#include "router/source.h"
#include "util/log.h"

#define LOGGED_FAULTS 10
#define KEPT_FAULTS 1000

static const struct protocol *const all[] = { &bgp_protocol, &isis_protocol };

/* NOLINTNEXTLINE(bugprone-macro-parentheses): `i` is a declarator. */
#define EACH_PROTOCOL(i) for (size_t i = 0; i < ARRAY_SIZE(all); i++)

struct protocols {
	const struct context *context;
	void *parts[ARRAY_SIZE(all)];
};

static bool is_named_by(size_t i, const struct topology *topology)
{
	return topology && topology->protocol && !strcmp(topology->protocol, all[i]->key);
}

const struct protocol *protocol_of(const struct topology *topology)
{
	EACH_PROTOCOL(i)
		if (is_named_by(i, topology))
			return all[i];
	return NULL;
}

struct topology *topology_with(const struct topology *file, const char *path, const void *learnt,
			       struct findings *findings)
{
	struct topology *topology = topology_read(
		file->text, file->size,
		&(struct read_options){ .lab = file->in_lab, .learnt = learnt }, findings);

	EACH(finding, findings->list)
		if (finding->severity == ERROR)
			finding_print(stderr, path, finding);
	return topology;
}

struct topology *protocols_first_topology(struct topology *file, const char *path, const char *node)
{
	const struct protocol *protocol = protocol_of(file);
	struct topology *topology;

	if (!protocol)
		return file;
	topology = protocol->first_topology(file, path, node);
	topology_free(file);
	return topology;
}

struct protocols *protocols_new(const struct context *context, struct protocol_owner owner)
{
	struct protocols *protocols = xcalloc(1, sizeof(*protocols));

	protocols->context = context;
	EACH_PROTOCOL(i)
		protocols->parts[i] = all[i]->start(context, owner);
	return protocols;
}

struct topology *protocols_complete(struct protocols *protocols, struct topology *file)
{
	EACH_PROTOCOL(i) {
		if (is_named_by(i, file)) {
			struct topology *topology = all[i]->complete(protocols->parts[i], file);

			topology_free(file);
			return topology;
		}
	}
	return file;
}

/* One that has gone out of use forgets its state before the next one saves its own. */
void protocols_updated(struct protocols *protocols, bool new_file)
{
	for (int in_use = 0; in_use < 2; in_use++)
		EACH_PROTOCOL(i)
			if (is_named_by(i, protocols->context->topology) == in_use)
				all[i]->updated(protocols->parts[i], new_file);
}

void protocols_free(struct protocols *protocols)
{
	EACH_PROTOCOL(i)
		if (protocols)
			all[i]->stop(protocols->parts[i]);
	free(protocols);
}

void protocols_report(const struct router *router, json_t *shown)
{
	EACH_PROTOCOL(i)
		json_object_set_new(shown, all[i]->key, all[i]->report(router));
}

void protocols_print(const json_t *shown, size_t limit)
{
	EACH_PROTOCOL(i)
		if (json_object_get(shown, all[i]->key))
			all[i]->print(json_object_get(shown, all[i]->key), limit);
}

json_t *protocols_export(const struct router *router)
{
	json_t *file = NULL;

	EACH_PROTOCOL(i)
		file = file ?: all[i]->export(router);
	return file;
}

json_t *protocols_adjacencies(const struct router *router)
{
	json_t *list = NULL;

	EACH_PROTOCOL(i)
		list = list || !all[i]->adjacencies ? list : all[i]->adjacencies(router);
	return list ?: json_array();
}

void protocols_examine(const struct router *router, struct problems *problems)
{
	EACH_PROTOCOL(i)
		all[i]->examine(router, problems);
}

void protocols_forget(const struct router *router)
{
	store_forget(router, all[0]->key);
	protocols_remove(router->domain);
}

void protocols_remove(unsigned int domain)
{
	EACH_PROTOCOL(i) {
		store_remove(domain, all[i]->key);
		if (all[i]->withdraw)
			all[i]->withdraw(domain);
	}
}

json_t *faults_of(const struct findings *findings)
{
	json_t *faults = json_object();

	EACH(finding, findings->list)
		if (finding->severity == FAULT && json_object_size(faults) < KEPT_FAULTS)
			json_object_set_new(faults, finding->message, json_null());
	return faults;
}

void faults_log(json_t *faults, const json_t *before)
{
	const char *fault;
	json_t *nothing;
	size_t logged = 0;

	json_object_foreach(faults, fault, nothing)
		if (!json_object_get(before, fault) && logged++ < LOGGED_FAULTS)
			log_warning("%s", fault);
	if (logged > LOGGED_FAULTS)
		log_info("%zu more warnings; `bier doctor` lists them", logged - LOGGED_FAULTS);
}

json_t *faults_list(json_t *faults)
{
	json_t *list = json_array(), *nothing;
	const char *fault;

	json_object_foreach(faults, fault, nothing)
		json_array_append_new(list, json_string(fault));
	return list;
}
