/* The OAM decoder. */
#include "proto/echo.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct echo_context context = { .incoming.bsl = 256, .own_id = 1 };
	size_t fault;

	si_bitstring_add(&context.incoming, 1 + size % 2);
	if (echo_judge(data, size, &context, &fault) != CODE_NONE && fault >= size)
		abort();
	return 0;
}
