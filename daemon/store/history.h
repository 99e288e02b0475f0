/*
 * Which names and tags were invalidated when, so that a slow render or load cannot store what is
 * already out of date. It is bounded: for a time that it no longer reaches, the answer is "yes".
 */
#pragma once

#include "daemon/store/group.h"

enum invalidated {
    NOT_INVALIDATED,
    INVALIDATED_SOFTLY,
    INVALIDATED,
};

/* It may evict. If the record cannot be kept, all before it is forgotten. */
void history_record(struct store *store, const struct name *name, bool soft);

/* After this, everything that began earlier counts as invalidated. */
void history_forget_all(struct store *store);

enum invalidated history_since(const struct store *store, const struct name *name, uint64_t seq);

/* The place in the history that long ago; 0 if it does not reach back so far. */
uint64_t history_seq_before(const struct store *store, uint64_t ago_ms);

/* Whether `name` or a tag among the ties was invalidated after `seq`. */
bool history_outdates(const struct store *store, const struct name *name, const struct ties *ties,
                      uint64_t seq);
