/* What the parts of `lab up` share. */
#ifndef LAB_BUILD_H
#define LAB_BUILD_H

#include "lab/lab.h"

struct lab {
	const struct lab_options *options;
	struct topology *topology;
	struct arena arena;
	const char **namespaces; /* by node */
	const char *lan_namespace;
	const char *file; /* what the agents read */
	unsigned int mtu;
};

const char *host_namespace(struct lab *lab, uint32_t node, size_t access);
const char *lab_file(struct arena *arena, const char *name, const char *ending);
void lab_progress(const struct lab *lab, const char *what, size_t done, size_t total);

int lab_wire(struct lab *lab);
int lab_address(struct lab *lab);
/* In a router's namespace, once it has its local device. */
int lab_route_multicast(const struct lab *lab, uint32_t node);
int lab_start_routers(struct lab *lab);

#endif
