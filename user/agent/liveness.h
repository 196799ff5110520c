/*
 * Probes the neighbours, to find those that have died or are cut off while every carrier stays up.
 * A link whose far end falls silent is routed around, and a host that does is taken out of the
 * relay trees.
 */
#ifndef AGENT_LIVENESS_H
#define AGENT_LIVENESS_H

#include "agent/context.h"

struct peer;

struct liveness_owner {
	void (*changed)(void *context); /* the tables have to follow */
	/* It answers after a silence, in which it may have missed our messages. */
	void (*returned)(void *context, const char *neighbor);
	void *context;
};

struct liveness *liveness_new(const struct context *context, struct liveness_owner owner);
/* Puts a host in the relay trees or takes it out, after its standing has changed. */
void liveness_admit(struct liveness *liveness, struct peer *peer);
/* Probes all hosts now. Any that is cut off is watched for its return. */
void liveness_confirm(struct liveness *liveness);
/* Before another file is applied. If its list lacks some of our hosts, this takes a moment. */
void liveness_prepare(struct liveness *liveness, const struct topology *next);
void liveness_not_adopted(struct liveness *liveness);
void liveness_updated(struct liveness *liveness);
void liveness_free(struct liveness *liveness);

#endif
