/*
 * A namespace keeps one build's entries and pages from another's. It is a suffix on their names, so
 * leases, pins, the state file and Redis need not know of it, and tags and prefixes reach them all.
 */
#pragma once

#include "daemon/store/store.h"

static inline struct slice space_text(const struct space *space) {
    return space ? (struct slice){space->text, space->size} : SLICE("");
}

/* An empty `text` finds a free slot. */
struct space *space_find(struct store *store, struct slice text);
struct space *space_ensure(struct store *store, struct slice text, struct fault *fault);

/* For a name that is about to be stored, wherever it came from. False if there are too many. */
bool namespace_note(struct store *store, const struct name *name, struct fault *fault);

/* Gives the name in each namespace in turn, the default one first. Zero `cursor` before. */
struct name_cursor {
    size_t next;
    struct name name;
    char text[NAME_MAX_BYTES];
};
bool namespaces_next_name(const struct store *store, const struct name *name,
                          struct name_cursor *cursor);
