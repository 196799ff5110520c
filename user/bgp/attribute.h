/* The BIER path attribute (RFC 9793). */
#ifndef BGP_ATTRIBUTE_H
#define BGP_ATTRIBUTE_H

#include "bgp/message.h"
#include "topology/advertise.h"

#define LAST_ASSIGNED_TLV 5
#define DEFAULT_UBIER_TYPE 32769 /* IANA has assigned none */

/* `out` gets what the receive rules leave of the value. It is to be freed, whatever that is. */
void bier_attribute_parse(struct bytes value, unsigned int ubier_type, struct bier_info *out);
/* Writes the value, without nexthops. */
void bier_attribute_write(struct bgp_writer *writer, const struct bier_info *attribute,
			  unsigned int ubier_type);

#endif
