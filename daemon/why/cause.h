/* Puts into words why a root entry or page is stale, or is going. Words hold names, never values.
 */
#pragma once

#include "daemon/store/cache.h"
#include "daemon/why/reason.h"

struct cause {
    enum reason reason;
    char text[sizeof(struct name_label) + sizeof(struct quoted) + 80];
};

/* For FRESH it has a text and no reason. */
struct cause cause_of_staleness(struct freshness freshness);

/* The same, and the row whose change it was, if that is known. */
struct cause cause_with_row(struct freshness freshness);

/* `freshness` is that of `cached`, which is about to go. */
struct cause cause_of_end(const struct store *store, const struct cached *cached,
                          enum ending ending, struct freshness freshness);
