/* What `bier groups` sees of the flows in one look, and that as JSON. */
#ifndef CLI_FLOW_VIEW_H
#define CLI_FLOW_VIEW_H

#include "cli/cli.h"
#include "router/flows_here.h"
#include "router/processes.h"

struct flow_row {
	const struct flow_count *flow;
	double packet_rate, bit_rate; /* per second; negative without an earlier look */
};

struct flow_view {
	struct router *router;
	bool applied, has_agent;
	uint64_t time;
	struct flows_here flows;
	VECTOR(struct flow_row) rows; /* of the flows that were asked for, by group and source */
	VECTOR(struct join) joins;    /* on this host's edges, by group */
	struct endpoints endpoints;
	struct device_name local;
	struct map *processes;
};

/* `group` may be unset, for all. `earlier` may be NULL. Returns -1 after an error. */
int flow_view_read(struct flow_view *view, const struct arguments *args, const struct ip *group,
		   const struct flow_view *earlier);
/* Adds who sends and listens. `processes` is for endpoint_process(), and must outlast the view. */
void flow_view_find_ends(struct flow_view *view, struct map *processes);
void flow_view_free(struct flow_view *view);

json_t *flow_json(struct flow_view *view, const struct flow_row *row);
/* The groups that are joined here, and of which nothing has come. */
json_t *waiting_json(struct flow_view *view);

#endif
