/* What to tell someone whom the kernel has refused. */
#ifndef UTIL_PRIVILEGE_H
#define UTIL_PRIVILEGE_H

/* "not permitted", and the remedy for this process. It lasts until the thread's next call. */
const char *not_permitted(void);

#endif
