/* Allocation. Running out of memory ends the process; the kernel's tables keep forwarding. */
#ifndef UTIL_MEMORY_H
#define UTIL_MEMORY_H

#include <stddef.h>

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define PRINTF(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xrealloc(void *old, size_t size) __attribute__((returns_nonnull));
size_t power_of_two(size_t at_least);

/* A growing array. PUSH yields a zeroed new element, and may move the others. */
#define VECTOR(type) \
	struct { \
		type *at; \
		size_t count, room; \
	}
void *vector_grow(void *at, size_t count, size_t *room, size_t size)
	__attribute__((returns_nonnull));
/* NOLINTBEGIN(bugprone-sizeof-expression,bugprone-macro-parentheses): elements may be pointers,
 * and `item` is a declarator. */
#define PUSH(v) \
	((v).at = vector_grow((v).at, (v).count, &(v).room, sizeof((v).at[0])), \
	 &(v).at[(v).count++])
/* Walks anything that has `at` and `count`. */
#define EACH(item, v) \
	for (__typeof__((v).at + 0) item = (v).at; item && item < (v).at + (v).count; item++)
/* NOLINTEND(bugprone-sizeof-expression,bugprone-macro-parentheses) */

/* Memory that is freed all at once. A zeroed struct is an empty arena. */
struct arena {
	struct arena_block *blocks;
	char *next;
	size_t left;
};

void *arena_array(struct arena *arena, size_t count, size_t size) __attribute__((returns_nonnull));
void *arena_copy(struct arena *arena, const void *from, size_t size)
	__attribute__((returns_nonnull));
char *arena_text(struct arena *arena, const char *text);
char *arena_printf(struct arena *arena, const char *format, ...) PRINTF(2);
/* Like arena_free(), but keeps a block for reuse. */
void arena_reset(struct arena *arena);
void arena_free(struct arena *arena);
#define NEW(arena, type, count) ((type *)arena_array(arena, count, sizeof(type)))

#endif
