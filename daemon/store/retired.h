/*
 * Versions that the root no longer holds, and that a worker may have just read from its replica.
 * They are kept for a moment, so that its request can still pin them, and only in spare memory.
 */
#pragma once

#include "daemon/store/entry.h"
#include "daemon/store/store.h"

/* It may do nothing. Follow it with retired_trim() once the root has let go of the entry. */
void retired_add(struct store *store, const struct name *name, struct entry *entry);

/* Borrowed, as an entry of the root is. */
struct entry *retired_find(const struct store *store, const struct name *name, uint64_t version);

/* False if there is none. */
bool retired_drop_oldest(struct store *store);

/* Drops those that are too old, or for which there is no room. */
void retired_trim(struct store *store);

uint64_t retired_next_deadline(const struct store *store);
