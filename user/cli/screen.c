#include "cli/screen.h"

#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/cli.h"
#include "util/clock.h"

#define CLEAR "\033[H\033[J"
#define CUT_LONG_LINES "\033[?7l" /* if they wrapped, the top would scroll away */
#define WRAP_LONG_LINES "\033[?7h"

void screen_open(struct screen *screen, bool for_people)
{
	struct termios keys;

	catch_interrupts();
	screen->redraws = for_people && isatty(STDOUT_FILENO);
	/* A job in the background would be stopped for touching the terminal. */
	screen->reads_keys = screen->redraws && tcgetpgrp(STDIN_FILENO) == getpgrp() &&
			     !tcgetattr(STDIN_FILENO, &screen->before);
	if (!screen->reads_keys)
		return;
	keys = screen->before;
	keys.c_lflag &= ~(ICANON | ECHO);
	keys.c_cc[VMIN] = 1;
	keys.c_cc[VSUSP] = _POSIX_VDISABLE; /* the shell would get the terminal as it is now */
	tcsetattr(STDIN_FILENO, TCSANOW, &keys);
}

size_t screen_begin(struct screen *screen)
{
	struct winsize window;

	fputs(screen->redraws ? CLEAR CUT_LONG_LINES : screen->used ? "\n" : "", stdout);
	screen->used = true;
	return screen->redraws && !ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) ? window.ws_row : 0;
}

bool screen_wait(const struct screen *screen, uint64_t time)
{
	struct pollfd keys = { screen->reads_keys ? STDIN_FILENO : -1, POLLIN, 0 };
	char key;

	for (uint64_t now = now_ns(), end = now + time; now < end && !interrupted(); now = now_ns())
		if (poll(&keys, 1, (int)((end - now) / MILLISECOND + 1)) > 0 &&
		    (read(STDIN_FILENO, &key, 1) != 1 || key == 'q'))
			return false;
	return !interrupted();
}

void screen_close(const struct screen *screen)
{
	if (screen->reads_keys)
		tcsetattr(STDIN_FILENO, TCSANOW, &screen->before);
	fputs(screen->redraws ? WRAP_LONG_LINES : "", stdout);
}
