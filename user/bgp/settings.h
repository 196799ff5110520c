/* The key "bgp": where a router learns the others from. */
#ifndef BGP_SETTINGS_H
#define BGP_SETTINGS_H

#include "bgp/message.h"
#include "topology/reader.h"

struct bgp_settings {
	uint32_t asn;
	LIST(struct ip) peers;
	LIST(struct prefix) allow; /* empty: any */
	const char *password_file; /* may be NULL */
	unsigned int port, max_routes, ubier_type;
	unsigned int hold_time, restart_time, stale_time; /* seconds */
	struct node unlisted;				  /* a host that "hosts" does not list */
	bool lists_routers;
};

/* Sets the topology's `bgp`, if the key is there. False after an error. */
bool read_bgp(struct value value);
/* In a file without "hosts", one node stands for whichever machine runs it. */
void add_stand_in_host(struct topology *topology);
/* Once the sub-domains and nodes are read: refuses what BGP cannot carry. */
void validate_bgp(struct topology *topology, struct findings *findings);
bool bgp_allows(const struct bgp_settings *settings, const struct ip *prefix);
/* The whole UPDATE; false if it is too long. */
bool own_update_write(struct bgp_writer *writer, const struct topology *topology,
		      const struct node *node);

#endif
