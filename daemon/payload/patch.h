/*
 * Sends a rope to a caller who has an earlier one, as the runs of that and the pieces that are new.
 * What was sent is remembered by a name of the caller's choosing, among the entry's family's memos.
 */
#pragma once

#include "daemon/base/pack.h"
#include "daemon/store/entry.h"

enum patch_unit {
    PATCH_BYTES,
    PATCH_ROWS,
};

void patch_remember(struct entry *entry, struct slice name, const struct rope *rope);

/* Adds the field `patch` to the map, unless nothing is remembered by the name of `base`. */
bool patch_write(struct nest *map, struct entry *entry, struct slice base, const struct rope *rope,
                 enum patch_unit unit);
