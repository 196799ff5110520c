/* Containers that have the address of a sender on another host, and so drop its packets. */
#ifndef DOCTOR_TWINS_H
#define DOCTOR_TWINS_H

#include "router/router.h"

void examine_twins(const struct router *router, struct problems *problems);

#endif
