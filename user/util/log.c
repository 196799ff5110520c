/* Prints messages, with the control characters in them escaped. */
#include "util/log.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "util/privilege.h"

bool verbose;
static _Thread_local char cause[512];

const char *first_error(void)
{
	return cause;
}

void errors_forget(void)
{
	*cause = 0;
}

void error_note(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (!*cause)
		vsnprintf(cause, sizeof(cause), format, args);
	va_end(args);
}

void put_text(FILE *out, const char *text)
{
	for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
		if (*c < ' ' || *c == 0x7F)
			fprintf(out, "\\x%02x", *c);
		else if (c[0] == 0xC2 && c[1] >= 0x80 && c[1] < 0xA0)
			fprintf(out, "\\u%04x", *++c);
		else
			putc_unlocked(*c, out);
	}
}

static void put_formatted(FILE *out, const char *prefix, const char *format, va_list args)
{
	char *text;

	if (vasprintf(&text, format, args) < 0)
		return;
	fputs(prefix, out);
	put_text(out, text);
	free(text);
}

#define LINE_PRINTER(name, out, prefix, wanted) \
	void name(const char *format, ...) \
	{ \
		va_list args; \
		if (!(wanted)) \
			return; \
		va_start(args, format); \
		put_formatted(out, prefix, format, args); \
		va_end(args); \
		fputc('\n', out); \
	}

LINE_PRINTER(log_warning, stderr, "bier: warning: ", true)
LINE_PRINTER(log_info, stderr, "bier: ", true)
LINE_PRINTER(log_debug, stderr, "bier: ", verbose)
LINE_PRINTER(print_line, stdout, "", true)

void log_error(const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) >= 0) {
		error_note("%s", text);
		fputs("bier: error: ", stderr);
		put_text(stderr, text);
		fputc('\n', stderr);
		free(text);
	}
	va_end(args);
}

int fail_errno(int error, const char *format, ...)
{
	va_list args;
	char *text;

	error = abs(error);
	va_start(args, format);
	if (vasprintf(&text, format, args) >= 0) {
		log_error("%s: %s", text, error == EPERM ? not_permitted() : strerror(error));
		free(text);
	}
	va_end(args);
	return -1;
}

void put_ids(FILE *out, const uint32_t *ids, size_t count)
{
	for (size_t first = 0, last; first < count; first = last + 1) {
		for (last = first; last + 1 < count && ids[last + 1] == ids[last] + 1;)
			last++;
		fprintf(out, last > first ? "%s%u-%u" : "%s%u", first ? "," : "", ids[first],
			ids[last]);
	}
	if (!count)
		fputs("none", out);
}
