/* Where a command with --watch prints again and again: a terminal, which is redrawn, or a pipe. */
#ifndef CLI_SCREEN_H
#define CLI_SCREEN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <termios.h>

/* A zeroed struct is a pipe. */
struct screen {
	bool redraws, reads_keys, used;
	struct termios before;
};

/* Also catches interrupts. Without `for_people`, a terminal is treated as a pipe. */
void screen_open(struct screen *screen, bool for_people);
/* Before each view. Returns how many lines it may have, or 0 for any number. */
size_t screen_begin(struct screen *screen);
/* False on an interrupt, or if q is pressed. */
bool screen_wait(const struct screen *screen, uint64_t time);
void screen_close(const struct screen *screen);

#endif
