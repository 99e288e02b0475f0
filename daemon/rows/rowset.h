/*
 * The index of a collection: where each row is in the array's canonical text, and its key.
 * A rowset is immutable and holds offsets, so the text may move. Functions that make new rows
 * append the array's text to `out`; its offsets count from where that text starts.
 */
#pragma once

#include "protocol/buffer.h"

struct rowset;

struct rows {
    struct slice text;
    const struct rowset *index;
};

/*
 * Indexes an array. With `key_path` absent the rows have no keys. Text that is no array, and a
 * missing, repeated or mistyped key, is `invalid_value` naming the row.
 */
struct rowset *rowset_index(struct slice text, struct slice key_path, struct fault *fault);

/* Splits [{key, value, metadata?}] into rows with caller-computed keys. */
struct rowset *rowset_from_entries(struct buffer *out, struct slice entries, struct fault *fault);

/*
 * Both are keyed. Rows with a known key are replaced in place, the others are appended. Two key
 * paths that differ are `invalid_argument`. The base's path is kept if it leads to every new key.
 */
struct rowset *rowset_upsert(struct buffer *out, struct rows base, struct rows changes,
                             struct fault *fault);

/* `base` is keyed; `keys` is an array, in which unknown keys are ignored. */
struct rowset *rowset_remove(struct buffer *out, struct rows base, struct slice keys,
                             struct fault *fault);

/* Accepts NULL. */
void rowset_destroy(struct rowset *rowset);

size_t rowset_count(const struct rowset *rowset);
size_t rowset_bytes(const struct rowset *rowset); /* heap bytes held */
bool rowset_is_keyed(const struct rowset *rowset);

/* Absent for rows without keys and for caller-computed keys. */
struct slice rowset_key_path(const struct rowset *rowset);

/* `position` is below the count. */
struct slice rowset_row(struct rows rows, size_t position);

/* The key of a keyed row, as it was spelled. */
struct slice rowset_key_text(const struct rowset *rowset, size_t position);

/* Looks a key, which may be any canonical text, up in a keyed rowset. */
bool rowset_find(const struct rowset *rowset, struct slice key, size_t *position);

/* Whether two indexes of the same text agree on the key path, keys and metadata. */
bool rowset_equals(const struct rowset *a, const struct rowset *b);

/*
 * Appends rows as [{key, value, metadata?}]; without keys, a row's position is its key. If
 * `redacted` is present it is the redacted form of `rows.text`, whose rows are written instead. A
 * key must then still be in its row (at the key path; anywhere, if caller-computed), or it would
 * ship a hidden field: `invalid_argument`.
 */
bool rowset_write_entries(struct buffer *out, struct rows rows, struct slice redacted,
                          bool with_metadata, struct fault *fault);
