/* Named network namespaces, as `ip netns` keeps them. These log their errors. */
#ifndef LAB_NAMESPACE_H
#define LAB_NAMESPACE_H

#include <stdbool.h>

bool namespace_exists(const char *name);
/* Leaves the caller inside the new namespace. */
int namespace_create(const char *name);
int namespace_open(const char *name);
int namespace_enter(const char *name);
/* Back to where the process was before it first left. */
void namespace_leave(void);
void namespace_delete(const char *name);
/* For a command about to be run: a /sys that shows this namespace, and a host name of its own. */
int namespace_dress(const char *host_name);

#endif
