/* What is wrong with a router's IS-IS adjacencies, and with what they brought. */
#ifndef ISIS_DOCTOR_H
#define ISIS_DOCTOR_H

#include "router/router.h"

void examine_isis(const struct router *router, struct problems *problems);

#endif
