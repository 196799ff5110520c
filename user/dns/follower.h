/* The part of the agent that keeps the hosts true to DNS. */
#ifndef DNS_FOLLOWER_H
#define DNS_FOLLOWER_H

#include "agent/context.h"
#include "topology/host_names.h"

struct dns_owner {
	/* Reads the file in use again, and applies it. False after an error. */
	bool (*take_hosts)(void *context);
	/* The hosts or `troubles` have changed. */
	void (*publish)(void *context);
	void *context;
	json_t *troubles;
};

struct dns_follower *dns_follower_new(const struct context *context, struct host_names *names,
				      struct dns_owner owner);
/* The file that was read last is now in use. */
void dns_file_adopted(struct dns_follower *follower);
void dns_follower_free(struct dns_follower *follower);

#endif
