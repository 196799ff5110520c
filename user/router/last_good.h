/* The file that an agent's tables were made from, for the next agent to fall back on. */
#ifndef ROUTER_LAST_GOOD_H
#define ROUTER_LAST_GOOD_H

#include "router/router.h"
#include "topology/host_names.h"

struct file_text {
	char *bytes; /* to be freed; NULL if there is none */
	size_t size;
};

void last_good_keep(const struct router *router, const char *path, struct file_text text,
		    const struct host_names *names);
/* What was last applied from this path, in any domain. */
struct file_text last_good_find(const char *path);
/* Gives new names the addresses that an earlier agent had for them, as DNS may be down. */
void last_good_recall(struct host_names *names);
/* The tables are no agent's any more, so its troubles go too. */
void last_good_forget(const struct router *router);

#endif
