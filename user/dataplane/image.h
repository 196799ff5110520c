/* Turns a router's tables into one bank of the maps, and back. */
#ifndef DATAPLANE_IMAGE_H
#define DATAPLANE_IMAGE_H

#include "dataplane/dataplane.h"
#include "dataplane/notes.h"
#include "tables/tables.h"

/* An interface as the programs see it. */
struct wired_port {
	uint32_t ifindex;
	struct mac mac;
	enum port_role role;
	uint16_t edge;
};

/* Where a hop leaves this machine. */
struct egress {
	uint32_t ifindex; /* 0: unresolved */
	uint32_t mtu;
	struct mac from, to;
	const char *interface;
	bool xdp;
};

/* What the tables need to know about the machine. */
struct wiring {
	VECTOR(struct wired_port) ports;
	struct egress *egress; /* by hop */
	struct config config;  /* its edges, access and MTU */
};

/* Sets the fields of `shape` that depend on the tables, to just what they need. */
void image_measure(const struct tables *tables, const struct wiring *wiring, struct shape *shape);
/* Gives each group and neighbour its slot in the traffic map. */
void image_assign_traffic(const struct tables *tables, const struct wiring *wiring,
			  struct notes *notes);
/* Fills the bank that is not live, and leaves its settings in `config`. */
int image_write(struct dataplane *dp, const struct tables *tables, const struct wiring *wiring,
		struct notes *notes, struct config *config);
/* The live tables; NULL after an error. */
struct tables *image_read(const struct dataplane *dp, const struct notes *notes);

#endif
