#include "daemon/rows/layout.h"
#include "daemon/rows/scalar.h"
#include "protocol/walk/path.h"

#include <stdlib.h>

/* Offsets are 32 bits wide. */
static const size_t MAX_TEXT_BYTES = UINT32_MAX - 1;

struct builder builder_open(struct buffer *out) {
    struct builder builder = {.out = out};
    if (out) {
        builder.origin = out->size;
        buffer_append_byte(out, '[');
    }
    return builder;
}

void builder_free(struct builder *builder) {
    buffer_free(&builder->starts);
    buffer_free(&builder->keys);
    buffer_free(&builder->key_text);
}

static void add_start(struct builder *builder, size_t offset) {
    uint32_t start = (uint32_t)offset;
    buffer_append(&builder->starts, (struct slice){(const char *)&start, sizeof start});
}

static void add_key(struct builder *builder, struct row_key key) {
    struct key_record record = {
        .start = (uint32_t)builder->key_text.size,
        .size = (uint32_t)key.text.size,
        .metadata_size = (uint32_t)key.metadata.size,
        .hash = key.hash,
    };
    buffer_append(&builder->keys, (struct slice){(const char *)&record, sizeof record});
    buffer_append(&builder->key_text, key.text);
    buffer_append(&builder->key_text, key.metadata);
}

void builder_write_row(struct builder *builder, struct slice row, struct row_key key) {
    if (builder->starts.size) {
        buffer_append_byte(builder->out, ',');
    }
    add_start(builder, builder->out->size - builder->origin);
    add_key(builder, key);
    buffer_append(builder->out, row);
}

struct row_key rowset_key(const struct rowset *rowset, size_t position) {
    struct key_record record = rowset->keys[position];
    const char *text = rowset->key_text.data + record.start;
    return (struct row_key){
        {text, record.size}, {text + record.size, record.metadata_size}, record.hash};
}

static bool keys_equal(struct row_key a, struct row_key b) {
    if (slice_equals(a.text, b.text)) {
        return true;
    }
    struct scalar first = scalar_read(a.text);
    struct scalar second = scalar_read(b.text);
    return scalar_compare(&first, &second) == 0;
}

/* The slot that holds the key, or else the empty one where it belongs. */
static uint32_t *find_slot(const struct rowset *rowset, struct row_key key) {
    for (size_t i = key.hash;; i++) {
        uint32_t *slot = &rowset->slots[i & rowset->slot_mask];
        if (!*slot || (rowset->keys[*slot - 1].hash == key.hash &&
                       keys_equal(rowset_key(rowset, *slot - 1), key))) {
            return slot;
        }
    }
}

static bool fill_slots(struct rowset *rowset, struct fault *fault) {
    memset(rowset->slots, 0, (rowset->slot_mask + 1) * sizeof *rowset->slots);
    for (size_t position = 0; position < rowset->count; position++) {
        uint32_t *slot = find_slot(rowset, rowset_key(rowset, position));
        if (*slot) {
            return fault_set(fault, FAULT_INVALID_VALUE, "row %zu repeats the key of row %u",
                             position, *slot - 1);
        }
        *slot = (uint32_t)position + 1;
    }
    return true;
}

/* Copies bytes to the free part of a rowset's allocation, and moves past them. */
static void *place(char **free_space, struct slice bytes) {
    char *start = *free_space;
    if (bytes.size) {
        memcpy(start, bytes.data, bytes.size);
    }
    *free_space += bytes.size;
    return start;
}

static struct rowset *assemble(struct builder *builder, size_t text_size, bool keyed,
                               struct slice key_path, struct fault *fault) {
    add_start(builder, text_size);
    if (!buffer_check(&builder->starts, fault) || !buffer_check(&builder->keys, fault) ||
        !buffer_check(&builder->key_text, fault)) {
        return NULL;
    }
    if (text_size > MAX_TEXT_BYTES || builder->key_text.size > MAX_TEXT_BYTES) {
        fault_write(fault, FAULT_TOO_LARGE, "a collection must be under 4 GB");
        return NULL;
    }
    size_t count = builder->starts.size / sizeof(uint32_t) - 1;
    size_t slot_count = keyed;
    while (keyed && slot_count < count * 2) {
        slot_count *= 2;
    }
    size_t bytes = sizeof(struct rowset) + builder->starts.size + builder->keys.size +
                   slot_count * sizeof(uint32_t) + builder->key_text.size + key_path.size;
    struct rowset *rowset = malloc(bytes);
    if (!rowset) {
        (void)fault_no_memory(fault);
        return NULL;
    }

    char *free_space = (char *)(rowset + 1);
    *rowset = (struct rowset){.bytes = bytes, .count = count};
    rowset->starts = place(&free_space, buffer_slice(&builder->starts));
    if (!keyed) {
        return rowset;
    }
    rowset->keys = place(&free_space, buffer_slice(&builder->keys));
    rowset->slots = (uint32_t *)free_space;
    rowset->slot_mask = slot_count - 1;
    free_space += slot_count * sizeof(uint32_t);
    rowset->key_text = (struct slice){place(&free_space, buffer_slice(&builder->key_text)),
                                      builder->key_text.size};
    if (key_path.data) {
        rowset->key_path = (struct slice){place(&free_space, key_path), key_path.size};
    }
    if (!fill_slots(rowset, fault)) {
        free(rowset);
        return NULL;
    }
    return rowset;
}

struct rowset *builder_finish(struct builder *builder, struct slice key_path, struct fault *fault) {
    buffer_append_byte(builder->out, ']');
    if (!buffer_check(builder->out, fault)) {
        return NULL;
    }
    return assemble(builder, builder->out->size - builder->origin, true, key_path, fault);
}

bool row_key_read(struct row_key *key, struct slice text, struct fault *fault) {
    *key = (struct row_key){.text = text};
    if (!text.data) {
        return fault_set(fault, FAULT_INVALID_VALUE, "the key is missing");
    }
    if (scalar_hash_key(text, &key->hash)) {
        return true;
    }
    enum scalar_kind kind = scalar_read(text).kind;
    if (kind == SCALAR_STRING || kind == SCALAR_NUMBER) {
        return fault_set(fault, FAULT_TOO_LARGE, "the key is over %d bytes", SCALAR_MAX_KEY_BYTES);
    }
    return fault_set(fault, FAULT_INVALID_VALUE, "the key is %s, not a string or a number",
                     walk_type_name(text));
}

struct rowset *rowset_index(struct slice text, struct slice key_path, struct fault *fault) {
    if (text.data[0] != '[') {
        fault_write(fault, FAULT_INVALID_VALUE, "rows must be an array, not %s",
                    walk_type_name(text));
        return NULL;
    }
    AUTO_BUILDER(builder, NULL);
    const char *end = text.data + text.size - 1;
    const char *after = NULL;
    size_t position = 0;
    for (const char *row = text.data + 1; row < end; row = after + 1, position++) {
        add_start(&builder, (size_t)(row - text.data));
        if (!key_path.data) {
            after = row + walk_value(row, end).size;
            continue;
        }
        struct row_key key;
        if (!row_key_read(&key, path_find_within(row, end, key_path, &after), fault)) {
            fault_write_place(fault, "row %zu, at %s", position, path_quote(key_path).text);
            return NULL;
        }
        add_key(&builder, key);
    }
    return assemble(&builder, text.size, key_path.data != NULL, key_path, fault);
}

void rowset_destroy(struct rowset *rowset) {
    free(rowset);
}

size_t rowset_count(const struct rowset *rowset) {
    return rowset->count;
}

size_t rowset_bytes(const struct rowset *rowset) {
    return rowset->bytes;
}

bool rowset_is_keyed(const struct rowset *rowset) {
    return rowset->slots != NULL;
}

struct slice rowset_key_path(const struct rowset *rowset) {
    return rowset->key_path;
}

struct slice rowset_row(struct rows rows, size_t position) {
    const uint32_t *start = &rows.index->starts[position];
    return (struct slice){rows.text.data + start[0], start[1] - start[0] - 1};
}

struct slice rowset_key_text(const struct rowset *rowset, size_t position) {
    return rowset_key(rowset, position).text;
}

bool rowset_find_hashed(const struct rowset *rowset, struct row_key key, size_t *position) {
    uint32_t slot = *find_slot(rowset, key);
    *position = (size_t)slot - 1;
    return slot != 0;
}

bool rowset_find(const struct rowset *rowset, struct slice key_text, size_t *position) {
    struct row_key key = {.text = key_text};
    return scalar_hash_key(key_text, &key.hash) && rowset_find_hashed(rowset, key, position);
}

bool rowset_equals(const struct rowset *a, const struct rowset *b) {
    if (a->count != b->count || rowset_is_keyed(a) != rowset_is_keyed(b)) {
        return false;
    }
    return !rowset_is_keyed(a) ||
           (slice_equals(a->key_path, b->key_path) && slice_equals(a->key_text, b->key_text) &&
            memcmp(a->keys, b->keys, a->count * sizeof *a->keys) == 0);
}
