#include "isis/pdu.h"

#include <stdio.h>
#include <string.h>

#include "util/memory.h"

#define COMMON_HEADER 8
#define ENTRY_SIZE 16

static const struct {
	uint8_t type[2], header, length_at; /* a type for each level */
} forms[] = {
	[P2P_HELLO] = { { 17, 17 }, 20, 17 },  [LAN_HELLO] = { { 15, 16 }, 27, 17 },
	[LSP] = { { 18, 20 }, LSP_HEADER, 8 }, [CSNP] = { { 24, 25 }, 33, 8 },
	[PSNP] = { { 26, 27 }, 17, 8 },
};

uint64_t id_at(const uint8_t *bytes, size_t size)
{
	uint64_t id = 0;

	for (size_t i = 0; i < LSP_ID_SIZE; i++)
		id = id << 8 | (i < size ? bytes[i] : 0);
	return id;
}

bool tlv_next(struct tlv_walk *walk)
{
	struct bytes rest = walk->rest, head;

	if (!bytes_take(&rest, 2, &head) || !bytes_take(&rest, head.at[1], &walk->value))
		return false;
	walk->type = head.at[0];
	walk->rest = rest;
	return true;
}

bool tlvs_add_up(struct bytes tlvs)
{
	struct tlv_walk walk = { .rest = tlvs };

	while (tlv_next(&walk))
		continue;
	return !walk.rest.size;
}

bool lsp_entry_take(struct bytes *list, struct lsp_entry *out)
{
	struct bytes entry;

	if (!bytes_take(list, ENTRY_SIZE, &entry))
		return false;
	*out = (struct lsp_entry){ id_at(entry.at + 2, LSP_ID_SIZE), get32(entry.at + 10),
				   get16(entry.at), get16(entry.at + 14) };
	return true;
}

/* Fletcher's two sums (ISO 8473), which leave out the lifetime. */
static void sum_lsp(const uint8_t *lsp, size_t size, int sums[2])
{
	uint64_t a = 0, b = 0;

	for (size_t i = LSP_ID_AT; i < size; i++) {
		a += lsp[i];
		b += a;
	}
	sums[0] = (int)(a % 255);
	sums[1] = (int)(b % 255);
}

static const char *read_lsp(struct pdu *pdu)
{
	struct bytes fields = { pdu->whole.at + LSP_LIFETIME_AT, ENTRY_SIZE };
	int sums[2];

	lsp_entry_take(&fields, &pdu->lsp);
	sum_lsp(pdu->whole.at, pdu->whole.size, sums);
	if (pdu->lsp.lifetime && (sums[0] || sums[1] || !pdu->lsp.checksum))
		return "its checksum is wrong";
	return pdu->lsp.sequence ? NULL : "its sequence number is 0";
}

static void read_fields(struct pdu *pdu)
{
	const uint8_t *at = pdu->whole.at;
	bool hello = pdu->kind <= LAN_HELLO;

	pdu->source = id_at(at + (hello ? 9 : 10), SYSTEM_ID_SIZE);
	if (hello) {
		pdu->levels &= at[8];
		pdu->hold = get16(at + 15);
	}
	if (pdu->kind == LAN_HELLO) {
		pdu->priority = at[19] & 0x7F;
		pdu->lan_id = id_at(at + 20, NODE_ID_SIZE);
	} else if (pdu->kind == CSNP) {
		pdu->first = id_at(at + 17, LSP_ID_SIZE);
		pdu->last = id_at(at + CSNP_LAST_AT, LSP_ID_SIZE);
	}
}

const char *pdu_parse(struct bytes bytes, struct pdu *out)
{
	const uint8_t *at = bytes.at;
	size_t header, size;

	*out = (struct pdu){ 0 };
	if (bytes.size < COMMON_HEADER || at[0] != ISIS_DISCRIMINATOR || at[2] != 1 || at[5] != 1)
		return "it is not IS-IS version 1";
	if ((at[3] && at[3] != SYSTEM_ID_SIZE) || (at[7] && at[7] != 3))
		return "its id length is not 6, or its maximum of areas is not 3";
	for (size_t kind = 0; kind < ARRAY_SIZE(forms); kind++) {
		for (unsigned int level = 1; level <= 2; level++) {
			if (forms[kind].type[level - 1] == (at[4] & 0x1F)) {
				out->kind = kind;
				out->levels |= level;
			}
		}
	}
	if (!out->levels)
		return "its type is unknown";
	header = forms[out->kind].header;
	size = bytes.size < header ? 0 : get16(at + forms[out->kind].length_at);
	if (at[1] != header || size < header || size > bytes.size ||
	    !tlvs_add_up((struct bytes){ at + header, size - header }))
		return "its lengths do not add up";
	out->whole = (struct bytes){ at, size };
	out->tlvs = (struct bytes){ at + header, size - header };
	if (out->kind == LSP)
		return read_lsp(out);
	read_fields(out);
	return NULL;
}

void pdu_clear(struct pdu_writer *writer)
{
	writer->size = writer->last_tlv = 0;
}

void pdu_start(struct pdu_writer *writer, enum pdu_kind kind, unsigned int level)
{
	uint8_t header[COMMON_HEADER] = {
		ISIS_DISCRIMINATOR, forms[kind].header, 1, 0, forms[kind].type[level - 1], 1
	};

	pdu_clear(writer);
	pdu_put(writer, header, sizeof(header));
}

void pdu_put(struct pdu_writer *writer, const void *data, size_t size)
{
	if (size && writer->size + size <= sizeof(writer->at))
		memcpy(writer->at + writer->size, data, size);
	writer->size += size;
}

void pdu_put_number(struct pdu_writer *writer, uint64_t value, size_t size)
{
	while (size--)
		pdu_put(writer, &(uint8_t){ value >> 8 * size }, 1);
}

void pdu_put_id(struct pdu_writer *writer, uint64_t id, size_t size)
{
	pdu_put_number(writer, id >> 8 * (LSP_ID_SIZE - size), size);
}

void tlv_start(struct pdu_writer *writer, unsigned int type, size_t size)
{
	pdu_put_number(writer, type << 8 | (size & MAX_TLV), 2);
	writer->last_tlv = writer->size <= sizeof(writer->at) ? writer->size : 0;
}

void tlv_extend(struct pdu_writer *writer, unsigned int type, size_t size)
{
	uint8_t *head = writer->last_tlv ? writer->at + writer->last_tlv - 2 : NULL;

	if (head && head[0] == type && head[1] + size <= MAX_TLV)
		head[1] += size;
	else
		tlv_start(writer, type, size);
}

void pdu_pad(struct pdu_writer *writer, size_t size)
{
	static const uint8_t zeros[MAX_TLV];

	while (writer->size + 2 <= size) {
		size_t room = size - writer->size - 2;
		/* No TLV could fill one last byte. */
		size_t length = room == MAX_TLV + 1 ? MAX_TLV - 1 : MIN(room, MAX_TLV);

		tlv_start(writer, TLV_PADDING, length);
		pdu_put(writer, zeros, length);
	}
}

void pdu_set_length(struct pdu_writer *writer, enum pdu_kind kind)
{
	put16(writer->at + forms[kind].length_at, writer->size);
}

void lsp_set_checksum(struct pdu_writer *writer)
{
	uint8_t *field = writer->at + LSP_CHECKSUM_AT;
	int after = (int)writer->size - LSP_CHECKSUM_AT - 1, sums[2];

	put16(field, 0);
	sum_lsp(writer->at, writer->size, sums);
	field[0] = ((after * sums[0] - sums[1]) % 255 + 255) % 255 ?: 255;
	field[1] = ((sums[1] - (after + 1) * sums[0]) % 255 + 255) % 255 ?: 255;
}

struct address_text id_text(uint64_t id)
{
	struct address_text text;

	snprintf(text.s, sizeof(text.s), "%04x.%04x.%04x.%02x", (uint16_t)(id >> 48),
		 (uint16_t)(id >> 32), (uint16_t)(id >> 16), (uint8_t)(id >> 8));
	if (!(uint8_t)(id >> 8))
		*strrchr(text.s, '.') = 0;
	return text;
}
