/*
 * The protocols by which a router learns the others. The agent and the commands know them only by
 * this interface. Each has a folder of its own, and builds its model with topology/learnt.h.
 */
#ifndef PROTOCOLS_PROTOCOLS_H
#define PROTOCOLS_PROTOCOLS_H

#include <jansson.h>

#include "agent/context.h"
#include "topology/findings.h"

struct protocol_owner {
	/* Takes the topology, and makes it the context's. False if the old one stays. */
	bool (*adopt)(void *context, struct topology *topology);
	void *context;
	const char *path, *node; /* of the file; that of --node, or NULL */
};

struct protocol {
	const char *key, *name; /* in the file and in reports; for people */

	/* What an agent would start with. NULL after an error. */
	struct topology *(*first_topology)(const struct topology *file, const char *path,
					   const char *node);
	/* Where the routers come from, for `check`. */
	const char *(*summary)(const struct topology *file, struct arena *arena);

	/* The agent's part. It finds what an earlier agent had learnt, and idles while not in use.
	 */
	void *(*start)(const struct context *context, struct protocol_owner owner);
	/* The file's topology with what is known. NULL after an error. */
	struct topology *(*complete)(void *part, const struct topology *file);
	void (*updated)(void *part, bool new_file);
	void (*stop)(void *part);

	/* From the state that the agent leaves. These three return NULL if there is none. */
	json_t *(*report)(const struct router *router);
	json_t *(*export)(const struct router *router);
	json_t *(*adjacencies)(const struct router *router); /* may be NULL */
	void (*print)(const json_t *report, size_t limit);
	void (*examine)(const struct router *router, struct problems *problems);
	/* May be NULL. Removes what it has added to this namespace, other than that state. */
	void (*withdraw)(unsigned int domain);
};

/* NULL if the file itself lists the network. */
const struct protocol *protocol_of(const struct topology *topology);
/* The file's topology with `learnt`. NULL after an error, which it prints. */
struct topology *topology_with(const struct topology *file, const char *path, const void *learnt,
			       struct findings *findings);
/* These two take `file`, which may be NULL. One that names no protocol is returned as it is. */
struct topology *protocols_first_topology(struct topology *file, const char *path,
					  const char *node);
struct protocols *protocols_new(const struct context *context, struct protocol_owner owner);
struct topology *protocols_complete(struct protocols *protocols, struct topology *file);
void protocols_updated(struct protocols *protocols, bool new_file);
void protocols_free(struct protocols *protocols);

/* Adds the report of the protocol in use to `shown`, under its key. */
void protocols_report(const struct router *router, json_t *shown);
void protocols_print(const json_t *shown, size_t limit);
/* The learnt network as a topology file; NULL if nothing has been learnt. */
json_t *protocols_export(const struct router *router);
/* Each has "interface", "name", "system_id", "state" and "why". */
json_t *protocols_adjacencies(const struct router *router);
void protocols_examine(const struct router *router, struct problems *problems);
/* The first is for a router that stays applied. */
void protocols_forget(const struct router *router);
void protocols_remove(unsigned int domain);

/* The FAULTs among the findings, as the keys of an object. */
json_t *faults_of(const struct findings *findings);
/* Logs the first few of those that are new. */
void faults_log(json_t *faults, const json_t *before);
json_t *faults_list(json_t *faults);

#endif
