/* A tree on its network, for Graphviz. */
#ifndef CLI_DRAWING_H
#define CLI_DRAWING_H

#include <stdio.h>

#include "tables/tree.h"

/* "0x5", or a U-BIER list. To be freed. */
char *packet_text(const struct imposition *packet);
size_t tree_copies(const struct tree *tree);
void draw_dot(FILE *out, const struct topology *topology, const struct flow *flow,
	      const struct tree *tree);
/* Runs Graphviz's `dot`, which writes to stdout. */
int draw_svg(const struct topology *topology, const struct flow *flow, const struct tree *tree);

#endif
