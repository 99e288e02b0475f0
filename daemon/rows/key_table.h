/*
 * From a key's hash to its row's ordinal, by open addressing. The slots lie in pages, which the
 * tables that are derived from one another share until one of them writes there.
 */
#pragma once

#include "daemon/base/memory.h"

#include <stdbool.h>
#include <stdint.h>

struct key_table;

/* An `ordinal` of 0 is an empty slot. */
struct key_slot {
    uint32_t hash;
    uint32_t ordinal;
};

/* A table with room for `count` keys, and those of `source` in it unless that is NULL. */
struct key_table *key_table_derive(struct memory *memory, const struct key_table *source,
                                   size_t count);

/* These accept NULL. */
struct key_table *key_table_hold(struct key_table *table);
void key_table_drop(struct key_table *table);
size_t key_table_bytes(const struct key_table *table);
size_t key_table_unshared_bytes(const struct key_table *table);

/* A key is in the slots from its hash on, before the first empty one. */
struct key_slot key_table_at(const struct key_table *table, size_t index);

/* For a table with one holder. After a failed allocation it can only be dropped. */
bool key_table_add(struct key_table *table, struct key_slot slot);
bool key_table_delete(struct key_table *table, struct key_slot slot);
