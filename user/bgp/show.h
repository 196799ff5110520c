#ifndef BGP_SHOW_H
#define BGP_SHOW_H

#include "cli/cli.h"

/* As in struct protocol. */
json_t *bgp_report(const struct router *router);
void bgp_print(const json_t *bgp, size_t limit);
json_t *bgp_export(const struct router *router);

#endif
