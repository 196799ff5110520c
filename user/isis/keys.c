#include "isis/keys.h"

#include <nettle/hmac.h>
#include <nettle/memops.h>
#include <stdlib.h>
#include <string.h>

#include "util/memory.h"

#define APAD 0x878FE1F3

/* TLV 10 has the type, a key id where `head` leaves room for it, and the digest. */
static const struct {
	const char *name;
	uint8_t type, head, digest;
} algorithms[] = {
	[NO_AUTHENTICATION] = { "none", 0, 0, 0 },
	[HMAC_MD5] = { "hmac-md5", 54, 1, MD5_DIGEST_SIZE },
	[HMAC_SHA_256] = { "hmac-sha-256", 3, 3, SHA256_DIGEST_SIZE },
};

static bool is_blank(uint8_t c)
{
	return c == ' ' || c == '\t' || c == '\r';
}

static struct bytes trimmed(struct bytes text)
{
	while (text.size && is_blank(text.at[0]))
		text = (struct bytes){ text.at + 1, text.size - 1 };
	while (text.size && is_blank(text.at[text.size - 1]))
		text.size--;
	return text;
}

static struct bytes take_word(struct bytes *line)
{
	struct bytes word = { line->at, 0 };

	while (word.size < line->size && !is_blank(word.at[word.size]))
		word.size++;
	*line = trimmed((struct bytes){ line->at + word.size, line->size - word.size });
	return word;
}

static const char *parse_key(struct bytes line, struct isis_key *key)
{
	struct bytes word = take_word(&line);

	while (word.size != strlen(algorithms[key->algorithm].name) ||
	       strncasecmp((const char *)word.at, algorithms[key->algorithm].name, word.size) != 0)
		if (++key->algorithm == ARRAY_SIZE(algorithms))
			return "expected \"hmac-md5 SECRET\", \"hmac-sha-256 ID SECRET\" or "
			       "\"none\"";
	if (key->algorithm == NO_AUTHENTICATION)
		return line.size ? "\"none\" takes no secret" : NULL;
	word = key->algorithm == HMAC_SHA_256 ? take_word(&line) : (struct bytes){ 0 };
	for (size_t i = 0; i < word.size; i++) {
		key->id = key->id * 10 + word.at[i] - '0';
		if (word.at[i] < '0' || word.at[i] > '9' || key->id > UINT16_MAX)
			return "expected a key id from 0 to 65535 before the secret";
	}
	if (!line.size || line.size > MAX_SECRET)
		return "expected a secret of 1 to 255 bytes";
	memcpy(key->secret, line.at, line.size);
	key->size = line.size;
	return NULL;
}

const char *keys_parse(struct bytes text, struct keys *out, unsigned int *line)
{
	memset(out, 0, sizeof(*out));
	if (text.size >= 3 && !memcmp(text.at, "\xEF\xBB\xBF", 3))
		text = (struct bytes){ text.at + 3, text.size - 3 };
	for (*line = 1; text.size; ++*line) {
		const uint8_t *end = memchr(text.at, '\n', text.size);
		size_t size = end ? (size_t)(end - text.at) : text.size;
		struct bytes one = trimmed((struct bytes){ text.at, size });
		const char *why;

		text = (struct bytes){ text.at + size + !!end, text.size - size - !!end };
		if (!one.size || one.at[0] == '#')
			continue;
		why = out->count == MAX_KEYS ? "there are more than two keys" :
					       parse_key(one, &out->at[out->count++]);
		if (why)
			return why;
	}
	return out->count ? NULL : "there is no key";
}

/* `pdu` has an LSP's lifetime and checksum as zeros. The digest is written to its own place. */
static void sign(const struct isis_key *key, uint8_t *pdu, size_t size, uint8_t *digest)
{
	uint8_t hashed[SHA256_DIGEST_SIZE];
	struct hmac_sha256_ctx sha;
	struct hmac_md5_ctx md5;
	struct sha256_ctx hash;

	if (key->algorithm == HMAC_MD5) {
		memset(digest, 0, MD5_DIGEST_SIZE);
		hmac_md5_set_key(&md5, key->size, key->secret);
		hmac_md5_update(&md5, size, pdu);
		hmac_md5_digest(&md5, MD5_DIGEST_SIZE, digest);
		return;
	}
	for (size_t i = 0; i < SHA256_DIGEST_SIZE; i += 4)
		put32(digest + i, APAD);
	/* RFC 5310 section 3.3 hashes a key that is longer than the digest; HMAC would not yet. */
	sha256_init(&hash);
	sha256_update(&hash, key->size, key->secret);
	sha256_digest(&hash, sizeof(hashed), hashed);
	hmac_sha256_set_key(&sha, MIN(key->size, sizeof(hashed)),
			    key->size > sizeof(hashed) ? hashed : key->secret);
	hmac_sha256_update(&sha, size, pdu);
	hmac_sha256_digest(&sha, SHA256_DIGEST_SIZE, digest);
}

static bool verifies(const struct isis_key *key, const struct pdu *pdu, struct bytes value)
{
	size_t head = algorithms[key->algorithm].head, size = algorithms[key->algorithm].digest;
	uint8_t *copy, *digest;
	bool same;

	if (value.size != head + size || value.at[0] != algorithms[key->algorithm].type ||
	    (head > 1 && get16(value.at + 1) != key->id))
		return false;
	copy = memcpy(xcalloc(pdu->whole.size, 1), pdu->whole.at, pdu->whole.size);
	digest = copy + (value.at - pdu->whole.at) + head;
	if (pdu->kind == LSP) {
		put16(copy + LSP_LIFETIME_AT, 0);
		put16(copy + LSP_CHECKSUM_AT, 0);
	}
	sign(key, copy, pdu->whole.size, digest);
	same = memeql_sec(digest, value.at + head, size);
	free(copy);
	return same;
}

const char *keys_check(const struct keys *keys, const struct pdu *pdu)
{
	bool open = !keys->count, has_body = false;
	struct bytes value = { 0 };

	EACH(key, *keys)
		open |= key->algorithm == NO_AUTHENTICATION;
	if (open)
		return NULL;
	EACH_TLV(tlv, pdu->tlvs) {
		if (tlv.type == TLV_AUTHENTICATION)
			value = tlv.value;
		else
			has_body |= tlv.type != TLV_PURGER && tlv.type != TLV_HOSTNAME;
	}
	if (!value.size)
		return "it has no authentication";
	/* The digest leaves out the lifetime, so anyone could make a purge of a whole LSP. */
	if (pdu->kind == LSP && !pdu->lsp.lifetime && has_body)
		return "it is a purge that still has its body";
	EACH(key, *keys)
		if (verifies(key, pdu, value))
			return NULL;
	return "its authentication fits no key here";
}

void keys_put(const struct keys *keys, struct pdu_writer *writer)
{
	uint8_t value[3 + SHA256_DIGEST_SIZE] = { algorithms[keys->at->algorithm].type };
	size_t size = algorithms[keys->at->algorithm].head + algorithms[keys->at->algorithm].digest;

	if (!size)
		return;
	put16(value + 1, keys->at->id);
	tlv_start(writer, TLV_AUTHENTICATION, size);
	pdu_put(writer, value, size);
}

void keys_seal(const struct keys *keys, struct pdu_writer *writer, enum pdu_kind kind)
{
	uint8_t *at = writer->at, *digest = at + at[1] + 2 + algorithms[keys->at->algorithm].head;
	uint16_t lifetime = get16(at + LSP_LIFETIME_AT);

	pdu_set_length(writer, kind);
	if (kind == LSP) {
		put16(at + LSP_LIFETIME_AT, 0);
		put16(at + LSP_CHECKSUM_AT, 0);
	}
	if (keys->at->algorithm)
		sign(keys->at, at, writer->size, digest);
	if (kind == LSP) {
		put16(at + LSP_LIFETIME_AT, lifetime);
		lsp_set_checksum(writer);
	}
}
