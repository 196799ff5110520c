/* The prefixes in an LSP (RFC 5305, RFC 5308), and BIER's sub-TLV on them (RFC 8401). */
#ifndef ISIS_PREFIXES_H
#define ISIS_PREFIXES_H

#include "isis/pdu.h"
#include "topology/advertise.h"

#define MPLS_SUB_SUB_TLV 1
#define MAX_SUB_TLVS (MAX_TLV - 23) /* beside an IPv6 host prefix */

/* It points into the LSP. */
struct lsp_prefix {
	struct prefix prefix;
	uint32_t metric;
	unsigned int topology;
	bool leaked_down;
	struct bytes sub_tlvs;
};

/* Of one router. */
struct lsp_prefixes {
	VECTOR(struct lsp_prefix) list;
	VECTOR(struct ip) addresses; /* that it gives as its own */
};

/* Adds those of one fragment. */
void prefixes_read(struct bytes tlvs, struct lsp_prefixes *out);
void put_address(struct pdu_writer *writer, const struct ip *address);
void prefix_write(struct pdu_writer *writer, const struct lsp_prefix *entry);
size_t prefix_size(const struct lsp_prefix *entry);

/*
 * `out` gets what the receive rules leave of a router's advertisements for one family, and is to be
 * freed. Returns the BFR-prefix, or the prefix that `out->fault` is about; else an unset address.
 */
struct ip bier_sub_tlvs_read(const struct lsp_prefixes *prefixes, bool v4, unsigned int ubier_type,
			     struct bier_info *out);
/* Writes all the sub-TLVs of a BFR-prefix. */
void bier_sub_tlvs_write(struct pdu_writer *writer, const struct bier_info *info,
			 unsigned int ubier_type);

#endif
