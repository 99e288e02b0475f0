/*
 * What was computed from one version of an entry: query results and redacted views. Memos go with
 * their entry, take at most a quarter of maxMemory, and never push anything else out.
 */
#pragma once

#include "daemon/store/entry.h"

/* Owns its references. */
struct computed {
    struct blob *text;
    struct blob *extra; /* a query's keys; the paths that a view's rules did not match */
    size_t total;
};

#define AUTO_COMPUTED(name) __attribute__((cleanup(computed_clear))) struct computed name = {0}

void computed_clear(struct computed *computed);

/* `recipe` says all that the result depends on, apart from the entry. */
bool memo_find(struct entry *entry, struct slice recipe, struct computed *computed);

/* Keeps the result if there is room. */
void memo_keep(struct entry *entry, struct slice recipe, const struct computed *computed);

bool memo_evict_oldest(struct store *store);
void memos_free(struct entry *entry);
