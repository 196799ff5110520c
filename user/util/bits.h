/* BitStrings as they are on the wire: position 0, the RFC's bit 1, is in the last byte. */
#ifndef UTIL_BITS_H
#define UTIL_BITS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

static inline void bit_set(uint8_t *bits, size_t bytes, size_t position)
{
	bits[bytes - 1 - position / 8] |= 1U << (position % 8);
}

static inline void bit_clear(uint8_t *bits, size_t bytes, size_t position)
{
	bits[bytes - 1 - position / 8] &= ~(1U << (position % 8));
}

static inline bool bit_test(const uint8_t *bits, size_t bytes, size_t position)
{
	return (bits[bytes - 1 - position / 8] >> (position % 8)) & 1;
}

static inline bool bits_any(const uint8_t *bits, size_t bytes)
{
	while (bytes && !bits[bytes - 1])
		bytes--;
	return bytes;
}

/* RFC 8296 section 2.1.2; 0 for a length that has no code. */
static inline unsigned int bsl_code(unsigned int bsl)
{
	for (unsigned int code = 1; code <= 7; code++)
		if (bsl == 32U << code)
			return code;
	return 0;
}

#endif
