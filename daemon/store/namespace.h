/*
 * A namespace keeps one build's entries and pages from another's. It is a suffix on their names, so
 * leases, pins, the state file and Redis need not know of it, and tags and prefixes reach them all.
 */
#pragma once

#include "daemon/base/blob.h"
#include "daemon/base/list.h"
#include "daemon/store/name.h"

struct store;

enum {
    MOST_NAMESPACES = 64
};

/* A slot is free while its size is 0. The default namespace has none, and never goes. */
struct space {
    char text[NAMESPACE_MAX_BYTES];
    size_t size;
    size_t connections;
    uint64_t idle_since;
    uint64_t opened_seq; /* when a client first connected to it; 0 if none has */
};

struct namespaces {
    struct space slots[MOST_NAMESPACES];
    size_t count;
    struct list config; /* the config's root values, which every namespace starts with */
};

static inline struct slice space_text(const struct space *space) {
    return space ? (struct slice){space->text, space->size} : SLICE("");
}

/* Counts a connection. A namespace that has had none gets the config's values. */
struct space *namespace_join(struct store *store, struct slice text, struct fault *fault);

/* Accepts NULL. */
void namespace_leave(struct store *store, struct space *space);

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

/* After a write without a lease: what other namespaces have loaded under that name is too old. */
void namespaces_outdate_others(struct store *store, const struct name *name, bool tells_peers);

/* Sets a value of the config in every namespace, now and in those to come. */
bool namespaces_set_config(struct store *store, struct slice key, struct slice text, bool secret,
                           struct fault *fault);

/* Later namespaces will not get the values that were set so far. */
void namespaces_forget_config(struct store *store);

/* Starts to remove those that have had no connection for `namespace_ttl_ms`. */
void namespaces_expire(struct store *store);
uint64_t namespaces_next_deadline(const struct store *store);
