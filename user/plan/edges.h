/* A router's edges, and what the file and the machine make of an interface that faces hosts. */
#ifndef PLAN_EDGES_H
#define PLAN_EDGES_H

#include "machine/machine.h"
#include "topology/model.h"

/* By number, as in one bank of the map `edges`. A zeroed struct has none. */
struct edges {
	struct edge *at;
	size_t count, room;
	struct map numbers; /* by ifindex */
};

/* NULL if the interface is no edge. */
struct edge *edge_on(const struct edges *edges, unsigned int ifindex);
/* An edge without an ifindex makes the number vacant. */
void edges_put(struct edges *edges, unsigned int number, const struct edge *edge);
/* The lowest number that an access link could get, which may be past the limit. */
unsigned int edges_vacancy(const struct edges *edges);
/* The name of a network that some edge is in, or NULL. */
const char *edges_network(const struct edges *edges, uint32_t network);
/* Whether `listeners` would be the same for both. */
bool edges_alike(const struct edges *a, const struct edges *b);
/* Sets the part of `config` that follows from the edges. */
void edges_configure(const struct edges *edges, struct config *config);
void edges_copy(struct edges *to, const struct edges *from);
void edges_free(struct edges *edges);

/*
 * Whether what this machine sends on an access link enters the domain. What leaves by a bridge's
 * port may be leaving by other ports too, and the machine's programs are in the default network.
 */
static inline bool edge_has_own_senders(const struct edge *edge)
{
	return !edge->switched && !edge->network;
}

void audience_add(struct audience *audience, unsigned int number, bool router);

/* Its addresses are the sources of queries and "too big" messages; without any, made-up ones are.
 */
struct edge edge_of(const struct machine *machine, const struct interface *interface);
/* The same for an access link, by the entry of `access` at this position. */
struct edge access_edge(const struct machine *machine, const struct interface *interface,
			const struct node *node, size_t entry);
/* The network's name, which may not be a valid one; "" for the default network. */
const char *access_network(const struct interface *interface, const struct node *node,
			   size_t entry);
/* The position in `access` of the first pattern that matches, or NONE. */
uint32_t access_pattern(const struct node *node, const char *interface);
/* What an edge's `boundary` stands for; NULL if there is no such. */
const struct boundary *access_boundary(const struct node *node, unsigned int number);

#endif
