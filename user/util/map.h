/* A hash map from bytes to a fixed-size value, walked in order of insertion. */
#ifndef UTIL_MAP_H
#define UTIL_MAP_H

#include <stdbool.h>
#include <stddef.h>

/* A zeroed struct is an empty map. Values stay where they are until removed. */
struct map {
	struct map_entry *head;
};

void *map_get(const struct map *map, const void *key, size_t key_size);
/* Returns the key's value, zeroed if it is new; `added` may be NULL. */
void *map_put(struct map *map, const void *key, size_t key_size, size_t value_size, bool *added)
	__attribute__((returns_nonnull));
void map_remove(struct map *map, void *value);
size_t map_count(const struct map *map);
void *map_first(const struct map *map);
void *map_next(const void *value);
const void *map_key(const void *value);
void map_free(struct map *map);

/* The body may remove the current value. */
/* NOLINTBEGIN(bugprone-macro-parentheses): these are declarators. */
#define EACH_VALUE(type, item, map) \
	for (type *item = map_first(map), *item##_next; item && (item##_next = map_next(item), 1); \
	     item = item##_next)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
