/* Before there is a router: waiting for DNS to list this host. */
#ifndef DNS_WAITING_H
#define DNS_WAITING_H

#include "agent/file_watch.h"
#include "router/last_good.h"
#include "router/source.h"

struct wait_request {
	const struct source *source; /* which has a table of names */
	const char *node;	     /* as --node gives it, or NULL */
	const char *metrics;	     /* where to answer probes meanwhile, or NULL */
	int signals;		     /* a signalfd, or -1 */
	struct file_watch *watch;    /* that has marked the file, and is not running */
	struct file_text *text;	     /* is replaced if the file changes */
};

/*
 * Returns 1 once the file lists this host, or has a fault that DNS cannot mend; 0 when told to
 * stop; -1 after an error.
 */
int wait_until_listed(const struct wait_request *request);

#endif
