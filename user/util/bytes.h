/* A view of bytes that came from outside, which is consumed from its front. */
#ifndef UTIL_BYTES_H
#define UTIL_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct bytes {
	const uint8_t *at;
	size_t size;
};

/* Moves the first `size` bytes of `from` to `out`. False, with no change, if there are fewer. */
static inline bool bytes_take(struct bytes *from, size_t size, struct bytes *out)
{
	if (size > from->size)
		return false;
	*out = (struct bytes){ from->at, size };
	*from = (struct bytes){ from->at + size, from->size - size };
	return true;
}

#endif
