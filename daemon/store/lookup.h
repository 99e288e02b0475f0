/*
 * Reads go up, and a request sees one version. An entry that is returned is borrowed: it stays
 * valid until the next write or, if it is the root's and not pinned, the next store_admit().
 */
#pragma once

#include "daemon/store/slot.h"

/* The entry that this very scope holds. */
struct entry *scope_own(struct store *store, struct scope *scope, const struct name *name);

/* What a read would give, without pinning it. */
struct entry *scope_peek(struct store *store, struct scope *scope, const struct name *name);

/* Pins what it finds, and remembers a miss for pages to follow. `*entry` is NULL on a miss. */
bool scope_read(struct store *store, struct scope *scope, const struct name *name,
                struct entry **entry, struct fault *fault);

/* Makes `entry`, which is at or above `scope`, the version it sees. An earlier pin stays. */
bool scope_pin(struct store *store, struct scope *scope, const struct name *name,
               struct entry *entry, struct fault *fault);

/* Remembers that the root had nothing under this name. */
bool scope_note_miss(struct store *store, struct scope *scope, const struct name *name,
                     struct fault *fault);

/* Whether `entry` (or NULL) is secret, or its holder has since made the name secret. */
bool scope_hides(struct store *store, struct scope *scope, const struct name *name,
                 const struct entry *entry);
