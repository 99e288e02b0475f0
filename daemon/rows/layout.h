/* What a rowset holds, and how one is built. Private to this folder. */
#pragma once

#include "daemon/rows/rowset.h"

#include <stdint.h>

/* A row's key, and right after it its metadata, in the rowset's own `key_text`. */
struct key_record {
    uint32_t start;
    uint32_t size;
    uint32_t metadata_size;
    uint32_t hash;
};

/* One allocation holds all of it. Without keys, only `starts` is there. */
struct rowset {
    size_t bytes;
    size_t count;
    const uint32_t *starts; /* one more than rows: each row ends a byte before the next starts */
    const struct key_record *keys;
    uint32_t *slots; /* open addressing: a row's position plus one, or zero */
    size_t slot_mask;
    struct slice key_text;
    struct slice key_path;
};

struct row_key {
    struct slice text;
    struct slice metadata; /* empty if there is none */
    uint32_t hash;
};

struct row_key rowset_key(const struct rowset *rowset, size_t position);
bool rowset_find_hashed(const struct rowset *rowset, struct row_key key, size_t *position);

/* Checks and hashes a key from a caller, which may be absent. */
bool row_key_read(struct row_key *key, struct slice text, struct fault *fault);

/* Collects rows in order. Failed appends are noticed when it finishes. */
struct builder {
    struct buffer *out; /* where the rows are written; NULL to index text that exists */
    size_t origin;      /* where the array starts in `out` */
    struct buffer starts;
    struct buffer keys;
    struct buffer key_text;
};

#define AUTO_BUILDER(name, target) \
    __attribute__((cleanup(builder_free))) struct builder name = builder_open(target)

struct builder builder_open(struct buffer *out);
void builder_free(struct builder *builder);
void builder_write_row(struct builder *builder, struct slice row, struct row_key key);

/* Closes the array that was written, and indexes it. A repeated key is `invalid_value`. */
struct rowset *builder_finish(struct builder *builder, struct slice key_path, struct fault *fault);
