/* What building port sets and learning them have in common. */
#ifndef DATAPLANE_PORTSETS_H
#define DATAPLANE_PORTSETS_H

#include "dataplane/dataplane.h"

struct portset {
	uint64_t ports;
	uint32_t slot;
	bool relay;
};

int portsets_install(const struct dataplane *dp, const struct portset *sets, size_t count);

#endif
