/* The router's own veth pairs: the local device, the pipe and the relay. */
#ifndef ROUTER_DEVICES_H
#define ROUTER_DEVICES_H

#include "router/router.h"

/* From Linux 6.11, UDP GSO works through a device that has its offloads off. */
bool local_device_finishes(void);

/* Of any domain. */
bool is_own_device(const struct interface *interface);

/* They re-read the interfaces after a change. `*made` is set if the pair is new. */
int pipe_ensure(struct router *router, bool *made);
int relay_ensure(struct router *router, bool *made);
int local_ensure(struct router *router, unsigned int mtu, bool *made);
int local_configure(struct router *router, unsigned int mtu, const struct ip *prefix, bool warn);
/* `format` is LOCAL_DEVICE, PIPE_A or RELAY_IN. Returns 1 if there was such a pair of ours. */
int pair_remove(struct router *router, const char *format);
/* Fails if one of the names is taken by a device that is not ours. */
int devices_check(const struct router *router, bool local);

#endif
