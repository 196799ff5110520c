/* Fills in `usual_rows` and `heads`, from what the other tables have for a row. */
#ifndef DATAPLANE_USUAL_H
#define DATAPLANE_USUAL_H

#include "dataplane/writer.h"

bool may_have_usual_rows(const struct load_params *params);
/* Call it for every row in turn, once its slices are written. `shared` are its shared ports. */
void usual_row_write(struct writer *w, struct rmt_entry *row, uint64_t shared);

#endif
