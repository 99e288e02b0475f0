/*
 * A root entry or page as one MessagePack array, for the state file and for Redis. The layout is
 * in docs/state-file.md; changing it needs a new version of both.
 */
#pragma once

#include "daemon/store/cache.h"

/* What it follows is written as it is now, so a page that is stale is written as stale. */
bool record_write(struct output *out, struct store *store, const struct cached *cached,
                  struct fault *fault);

struct record_source {
    struct slice bytes;  /* exactly one record; not trusted */
    uint64_t elapsed_ms; /* since it was written */
    uint64_t began_seq;  /* it is left out if it was invalidated here since then; or NEVER */
    /* For a record from another host: the name that it must have. It must also be shareable. */
    const struct name *shared_name;
    /* Told of each followed entry that this store lacks, unless it is NULL. */
    void (*lacks)(void *context, const struct name *name);
    void *context;
};

enum record_outcome {
    RECORD_RESTORED,
    RECORD_LEFT_OUT, /* it has expired, its data differs here, or it does not fit */
    RECORD_INVALID,  /* with the fault */
};

/* Checks the record as a client's write is checked. It replaces only what is shared. */
enum record_outcome record_restore(struct store *store, const struct record_source *source,
                                   struct fault *fault);

/* The two sides agree on these. */
enum {
    RECORD_COMMON_FIELDS = 7,
    RECORD_ENTRY_FIELDS = RECORD_COMMON_FIELDS + 9,
    RECORD_PAGE_FIELDS = RECORD_COMMON_FIELDS + 5,
};

/* The digest that a page's tie to this name stands for now; NULL if there is nothing under it. */
bool record_current_digest(struct store *store, const struct name *name,
                           const unsigned char **digest, struct fault *fault);
