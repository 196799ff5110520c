/*
 * What DNS has said of the names that a file gives as "dns:NAME". Reading the file adds the names,
 * and takes their addresses from here; dns/resolver.c brings the answers. An agent has one such
 * table for as long as it runs.
 */
#ifndef TOPOLOGY_HOST_NAMES_H
#define TOPOLOGY_HOST_NAMES_H

#include <jansson.h>

#include "util/address.h"
#include "util/clock.h"
#include "util/map.h"

#define DNS_MARK "dns:"
#define MAX_HOST_NAMES 64 /* in one file */
/* A pod that is replaced is out of DNS for a while, and caches prolong that. */
#define HOST_LINGERS (60 * SECOND)

struct host_name {
	struct map addresses; /* struct ip to the time since which answers lack it, or 0 */
	char failure[96];     /* of the last lookup; "" if that gave an address */
	bool asked;
	bool in_file; /* that was read last */
	bool in_use;  /* by the tables */
};

struct host_names {
	struct map by_text;
	bool starting;	/* there are no hosts to lose yet, so any name may lack addresses */
	bool no_hosts;	/* the last reading failed only as no name has any */
	bool changed;	/* some addresses have, since this was cleared */
	struct ip self; /* which is never dropped */
};

/* What follows "dns:"; NULL if the text does not start so. */
const char *dns_name_in(const char *text);
bool is_dns_name(const char *name);

/* Before a file is read. */
void host_names_begin(struct host_names *names);
struct host_name *host_name_want(struct host_names *names, const char *text);
bool host_names_all_asked(const struct host_names *names);
/* The file that was read last is now in use. With `forget`, the other names go. */
void host_names_settle(struct host_names *names, bool forget);

/* An answer. If it has no address that a host can have, it changes none. */
void host_name_heard(struct host_names *names, const char *text, const struct ip *addresses,
		     size_t count, uint64_t now);
void host_name_failed(struct host_names *names, const char *text, const char *why);

/* An object from the names in use to their addresses, for the next agent. */
json_t *host_names_json(const struct host_names *names);
/* Gives the names that have not been asked for what such an object has. */
void host_names_recall(struct host_names *names, const json_t *kept);
void host_names_free(struct host_names *names);

#endif
