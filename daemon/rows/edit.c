/* The part of rowset.h that derives new rows from old ones. */
#include "daemon/rows/layout.h"
#include "daemon/rows/scalar.h"
#include "protocol/walk/path.h"

#include <stdlib.h>

static void copy_row(struct builder *builder, struct rows rows, size_t position) {
    builder_write_row(builder, rowset_row(rows, position), rowset_key(rows.index, position));
}

static bool keys_are_at(struct rows rows, struct slice path) {
    for (size_t position = 0; position < rows.index->count; position++) {
        struct scalar key = scalar_read(rowset_key(rows.index, position).text);
        struct scalar found = scalar_read(path_find(rowset_row(rows, position), path));
        if (scalar_compare(&key, &found) != 0) {
            return false;
        }
    }
    return true;
}

/* Queries trust that a key path leads to each row's key, so it stays only while that holds. */
static bool merge_key_paths(struct slice *merged, struct rows base, struct rows changes,
                            struct fault *fault) {
    struct slice old_path = base.index->key_path;
    struct slice new_path = changes.index->key_path;
    if (old_path.data && new_path.data) {
        *merged = old_path;
        return slice_equals(old_path, new_path) ||
               fault_set(fault, FAULT_INVALID_ARGUMENT, "the collection is keyed by %s, not by %s",
                         path_quote(old_path).text, path_quote(new_path).text);
    }
    *merged = old_path.data ? old_path : new_path;
    if (merged->data && !keys_are_at(old_path.data ? changes : base, *merged)) {
        *merged = SLICE_ABSENT;
    }
    return true;
}

struct rowset *rowset_upsert(struct buffer *out, struct rows base, struct rows changes,
                             struct fault *fault) {
    struct slice key_path;
    if (!merge_key_paths(&key_path, base, changes, fault)) {
        return NULL;
    }
    buffer_reserve(out, base.text.size + changes.text.size);
    AUTO_BUILDER(builder, out);
    size_t match;
    for (size_t position = 0; position < base.index->count; position++) {
        if (rowset_find_hashed(changes.index, rowset_key(base.index, position), &match)) {
            copy_row(&builder, changes, match);
        } else {
            copy_row(&builder, base, position);
        }
    }
    for (size_t position = 0; position < changes.index->count; position++) {
        if (!rowset_find_hashed(base.index, rowset_key(changes.index, position), &match)) {
            copy_row(&builder, changes, position);
        }
    }
    return builder_finish(&builder, key_path, fault);
}

static bool mark_keys(bool *marks, const struct rowset *rowset, struct slice keys,
                      struct fault *fault) {
    if (keys.data[0] != '[') {
        return fault_set(fault, FAULT_INVALID_ARGUMENT, "keys must be an array, not %s",
                         walk_type_name(keys));
    }
    struct walk walk = walk_open(keys);
    struct slice text;
    for (size_t item = 0; walk_item(&walk, &text); item++) {
        struct row_key key;
        size_t position;
        if (!row_key_read(&key, text, fault)) {
            return fault_place(fault, "item %zu of keys", item);
        }
        if (rowset_find_hashed(rowset, key, &position)) {
            marks[position] = true;
        }
    }
    return true;
}

struct rowset *rowset_remove(struct buffer *out, struct rows base, struct slice keys,
                             struct fault *fault) {
    bool *removed = calloc(base.index->count + 1, sizeof *removed);
    if (!removed) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    struct rowset *rowset = NULL;
    if (mark_keys(removed, base.index, keys, fault)) {
        buffer_reserve(out, base.text.size);
        AUTO_BUILDER(builder, out);
        for (size_t position = 0; position < base.index->count; position++) {
            if (!removed[position]) {
                copy_row(&builder, base, position);
            }
        }
        rowset = builder_finish(&builder, base.index->key_path, fault);
    }
    free(removed);
    return rowset;
}
