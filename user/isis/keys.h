/* Authentication by HMAC-MD5 (RFC 5304) and HMAC-SHA-256 (RFC 5310). */
#ifndef ISIS_KEYS_H
#define ISIS_KEYS_H

#include "isis/pdu.h"

#define MAX_KEYS 2
#define MAX_SECRET 255

enum algorithm { NO_AUTHENTICATION, HMAC_MD5, HMAC_SHA_256 };

struct isis_key {
	enum algorithm algorithm;
	unsigned int id;
	size_t size;
	uint8_t secret[MAX_SECRET];
};

/* The first signs, and any is accepted. A zeroed struct has no authentication. */
struct keys {
	struct isis_key at[MAX_KEYS];
	size_t count;
};

/* Reads a key file's text. Returns what is wrong with it, and on which line; or NULL. */
const char *keys_parse(struct bytes text, struct keys *out, unsigned int *line);
/* Why the PDU is not authentic, or NULL. */
const char *keys_check(const struct keys *keys, const struct pdu *pdu);
/* Right after the header: makes room for the digest. */
void keys_put(const struct keys *keys, struct pdu_writer *writer);
/* Completes a PDU: its length, its digest, and an LSP's checksum. */
void keys_seal(const struct keys *keys, struct pdu_writer *writer, enum pdu_kind kind);

#endif
