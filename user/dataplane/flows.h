/* The maps of flows, listeners and joins. Writing returns -E2BIG, quietly, when one is full. */
#ifndef DATAPLANE_FLOWS_H
#define DATAPLANE_FLOWS_H

#include "dataplane/dataplane.h"
#include "tables/impose.h"

/* `cohort` is 0, or stands in place of the source; see struct flow_entry. */
int flow_put(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort,
	     const struct impositions *packets, bool one_head);
void flow_remove(struct dataplane *dp, uint32_t epoch, const struct flow *match);
/* Gives a source the entries of a cohort. */
int flow_refer(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort);
/* Its entries stay until flows_release(), as packets may be on their way to them. */
void cohort_retire(struct dataplane *dp, uint32_t epoch, const struct flow *match, uint32_t cohort);
/* With no link listening, this removes the entry. */
int listeners_put(struct dataplane *dp, uint32_t epoch, const struct flow *match,
		  const struct audience *edges);
/* Removes the parts of replaced flows, once no packet can be using them. */
int flows_release(struct dataplane *dp);
/* Removes what is not of the live epoch. */
void flows_sweep(struct dataplane *dp);

int join_put(const struct dataplane *dp, const struct join *join, uint32_t flags);
bool join_is_held(const struct dataplane *dp, const struct join *join);
uint32_t join_flags(const struct dataplane *dp, const struct join *join);
void join_remove(const struct dataplane *dp, const struct join *join);

#endif
