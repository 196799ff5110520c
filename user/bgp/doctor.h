/* What is wrong with a router's BGP sessions, and with what they brought. */
#ifndef BGP_DOCTOR_H
#define BGP_DOCTOR_H

#include "router/router.h"

void examine_bgp(const struct router *router, struct problems *problems);

#endif
