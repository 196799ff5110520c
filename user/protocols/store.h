/*
 * What the agent knows from a protocol, in a file: for the next agent to start from, and for the
 * commands. Like the tables, it lasts until `detach` or a reboot. Where /run takes no file, it is
 * kept in the kernel, in one place for all protocols, so a reader must recognise its own.
 */
#ifndef PROTOCOLS_STORE_H
#define PROTOCOLS_STORE_H

#include <jansson.h>

#include "router/router.h"
#include "util/bytes.h"

/* Takes `json`. `key` is the protocol's. */
void store_save(const struct router *router, const char *key, int version, json_t *json);
/* NULL if there is none of that version. */
json_t *store_load(const struct router *router, const char *key, int version);
/* The first is for a router that stays applied. */
void store_forget(const struct router *router, const char *key);
void store_remove(unsigned int domain, const char *key);

json_t *hex_json(const void *data, size_t size);
struct bytes from_hex(struct arena *arena, const char *text);

#endif
