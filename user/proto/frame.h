/* Explains a captured BIER, BI6 or U-BIER frame. No I/O. */
#ifndef PROTO_FRAME_H
#define PROTO_FRAME_H

#include <jansson.h>

#include "topology/model.h"

/*
 * `packet` follows the link-layer header, whose type was `ethertype`. The topology may be NULL;
 * with one, locators and labels are known and BFR-ids get names. NULL if it is none of the three.
 */
json_t *frame_decode(unsigned int ethertype, const uint8_t *packet, size_t size,
		     const struct topology *topology);
/* The BitString as hex, without leading zeros. `out` has room for BITS_TEXT bytes. */
#define BITS_TEXT (2 * MAX_BYTES + 4)
const char *bits_text(const uint8_t *bits, const struct form *form, char *out);

#endif
