/*
 * IS-IS PDUs and their TLVs (ISO 10589 section 9). An id is held as the 8 bytes of an LSP id: the
 * system id, the pseudonode and the fragment. Those that a shorter id lacks are 0.
 */
#ifndef ISIS_PDU_H
#define ISIS_PDU_H

#include "util/address.h"
#include "util/bytes.h"

#define SYSTEM_ID_SIZE 6
#define NODE_ID_SIZE 7
#define LSP_ID_SIZE 8
#define SYSTEM_OF(id) ((id) & ~0xFFFFULL)
#define NODE_OF(id) ((id) & ~0xFFULL)

#define ISIS_DISCRIMINATOR 0x83
#define LLC_SIZE 3
#define MAX_PDU 16000 /* that we write: a hello is padded to the MTU */
#define MAX_OWN_LSP 1492
#define MAX_TLV 255
#define MAX_LINK_METRIC 0xFFFFFF /* a link that has it is not used */

#define LSP_HEADER 27
#define LSP_LIFETIME_AT 10
#define LSP_ID_AT 12
#define LSP_CHECKSUM_AT 24
#define LSP_FLAGS_AT 26
#define LSP_OVERLOAD 0x04
#define LSP_ATTACHED 0x08
#define CSNP_LAST_AT 25

enum pdu_kind { P2P_HELLO, LAN_HELLO, LSP, CSNP, PSNP };

enum tlv_type {
	TLV_AREAS = 1,
	TLV_LAN_NEIGHBORS = 6,
	TLV_PADDING = 8,
	TLV_LSP_ENTRIES = 9,
	TLV_AUTHENTICATION = 10,
	TLV_PURGER = 13,
	TLV_LINKS = 22,
	TLV_PROTOCOLS = 129,
	TLV_IPV4_ADDRESSES = 132,
	TLV_IPV4_PREFIXES = 135,
	TLV_HOSTNAME = 137,
	TLV_IPV6_ADDRESSES = 232,
	TLV_MT_IPV4_PREFIXES = 235,
	TLV_IPV6_PREFIXES = 236,
	TLV_MT_IPV6_PREFIXES = 237,
	TLV_THREE_WAY = 240,
};

struct lsp_entry {
	uint64_t id;
	uint32_t sequence;
	uint16_t lifetime, checksum; /* a lifetime of 0 is a purge */
};

/* It points into the frame. */
struct pdu {
	enum pdu_kind kind;
	unsigned int levels; /* a mask, in which level n is n */
	struct bytes whole, tlvs;
	uint64_t source;	     /* of a hello or SNP */
	unsigned int hold, priority; /* of a hello */
	uint64_t lan_id;
	struct lsp_entry lsp;
	uint64_t first, last; /* of a CSNP */
};

/* Returns why it is malformed, or NULL. Then its TLVs add up, and an LSP's checksum is right. */
const char *pdu_parse(struct bytes bytes, struct pdu *out);

/* Sub-TLVs have the same form. Once the walk has ended, `rest` is what did not add up. */
struct tlv_walk {
	struct bytes rest, value;
	unsigned int type;
};

bool tlv_next(struct tlv_walk *walk);
bool tlvs_add_up(struct bytes tlvs);
/* NOLINTNEXTLINE(bugprone-macro-parentheses): `tlv` is a declarator. */
#define EACH_TLV(tlv, bytes) for (struct tlv_walk tlv = { .rest = (bytes) }; tlv_next(&tlv);)

uint64_t id_at(const uint8_t *bytes, size_t size);
bool lsp_entry_take(struct bytes *list, struct lsp_entry *out);

/* `size` goes on counting past the end of `at`. */
struct pdu_writer {
	size_t size;
	size_t last_tlv; /* where its value starts; 0 if there is none */
	uint8_t at[MAX_PDU];
};

void pdu_clear(struct pdu_writer *writer);
/* Writes the first 8 bytes. The PDU length is left to pdu_set_length(). */
void pdu_start(struct pdu_writer *writer, enum pdu_kind kind, unsigned int level);
void pdu_put(struct pdu_writer *writer, const void *data, size_t size);
void pdu_put_number(struct pdu_writer *writer, uint64_t value, size_t size);
void pdu_put_id(struct pdu_writer *writer, uint64_t id, size_t size);
/* The caller puts the value next. */
void tlv_start(struct pdu_writer *writer, unsigned int type, size_t size);
/* The same, but for one more entry of a list, which joins the last TLV if it can. */
void tlv_extend(struct pdu_writer *writer, unsigned int type, size_t size);
void pdu_pad(struct pdu_writer *writer, size_t size);
void pdu_set_length(struct pdu_writer *writer, enum pdu_kind kind);
void lsp_set_checksum(struct pdu_writer *writer);

/* As in 0000.0000.0001, and 0000.0000.0001.02 for a pseudonode. */
struct address_text id_text(uint64_t id);

#endif
