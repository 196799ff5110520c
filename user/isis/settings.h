/* The key "isis". */
#ifndef ISIS_SETTINGS_H
#define ISIS_SETTINGS_H

#include "netlink/routes.h"
#include "topology/reader.h"

#define MAX_AREA 13
#define MAX_CIRCUITS 255 /* as each may need a pseudonode */

/* A router whose identity changes starts afresh. It has no padding, to be compared as bytes. */
struct identity {
	uint64_t system;
	uint16_t level;
	uint8_t area_size, area[MAX_AREA];
};

struct circuit_settings {
	char name[IFNAMSIZ];
	bool lan, passive;
	uint32_t metric; /* 0: not given */
	unsigned int priority;
};

struct isis_options {
	bool overload, unsigned_snps;
	unsigned int hello_interval, hold_time, lsp_lifetime; /* seconds */
	unsigned int max_lsps, ubier_type;
};

struct isis_settings {
	struct identity identity; /* without "net", `system` is 0 until the router is known */
	struct isis_options options;
	const char *key_file;		      /* may be NULL */
	LIST(struct circuit_settings) listed; /* in "interfaces" */

	/* Only in a learnt topology. */
	LIST(struct circuit_settings) circuits; /* of this router */
	uint64_t *systems;			/* by node */
	struct unicast_routes routes;
};

/* Sets the topology's `isis`, if the key is there. False after an error. */
bool read_isis(struct value value);
/* Once the nodes and links are read: refuses what IS-IS cannot carry. */
void validate_isis(struct topology *topology, struct findings *findings);
/* Sets `circuits` and the system id, for this node of the file. False after an error. */
bool isis_settings_for(struct topology *topology, uint32_t node, struct findings *findings);

#endif
