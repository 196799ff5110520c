/* The program of bpf/shortcut.bpf.c. The router works the same without it, so nothing here fails.
 */
#ifndef DATAPLANE_SHORTCUT_H
#define DATAPLANE_SHORTCUT_H

#include "dataplane/dataplane.h"

struct bpf_object;

const void *shortcut_elf_bytes(size_t *size);
/* With the maps of `router`, which is loaded. Returns a descriptor, or -1. */
int shortcut_load(const struct load_params *params, const struct bpf_object *router);
/* Puts this data plane's on its local device, in place of any other's. */
void shortcut_attach(const struct dataplane *dp);

#endif
