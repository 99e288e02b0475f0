#include "daemon/query/fields.h"

#include "protocol/walk/path.h"

#include "daemon/query/decimal.h"

void fields_init(struct fields *fields, size_t collection_bytes) {
    memset(fields, 0, offsetof(struct fields, list));
    fields->max_work = QUERY_FREE_BYTES + (uint64_t)QUERY_MAX_PASSES * collection_bytes;
}

void fields_free(struct fields *fields) {
    buffer_free(&fields->paths);
}

struct slice fields_path(const struct fields *fields, const struct field *field) {
    return (struct slice){fields->paths.data + field->path_start, field->path_size};
}

struct field *fields_add(struct fields *fields, struct slice given, struct fault *fault) {
    struct field added = {.path_start = fields->paths.size};
    if (!path_normalize(&fields->paths, given, fault)) {
        return NULL;
    }
    added.path_size = fields->paths.size - added.path_start;
    for (size_t i = 0; i < fields->count; i++) {
        if (slice_equals(fields_path(fields, &fields->list[i]), fields_path(fields, &added))) {
            fields->paths.size = added.path_start;
            return &fields->list[i];
        }
    }
    struct walk keys = walk_open(fields_path(fields, &added));
    for (struct slice key; walk_item(&keys, &key);) {
        added.depth++;
    }
    fields->list[fields->count] = added;
    return &fields->list[fields->count++];
}

struct scalar fields_read_value(struct fields *fields, struct slice text) {
    struct scalar value = scalar_read(text);
    fields->work += value.was_slow ? WORK_LONG_NUMBER : WORK_VALUE;
    return value;
}

static void read_string(struct fields *fields, struct field *field) {
    struct numeric_text numeric = numeric_text_read(field->text);
    if (!numeric.digits.data) {
        field->seen |= SEEN_KIND(SCALAR_STRING);
    } else if (numeric.is_decimal) {
        field->is_decimal = true;
        field->seen |= SEEN_DECIMAL;
        field->value = numeric_text_value(numeric);
        fields->work += field->value.was_slow ? WORK_LONG_NUMBER : 0;
    } else {
        bool has_point = memchr(numeric.digits.data, '.', numeric.digits.size);
        field->seen |= SEEN_NUMERIC_TEXT | (has_point ? SEEN_POINT : 0);
    }
}

void fields_read(struct fields *fields, struct field *field) {
    if (field->row == fields->row.data) {
        return;
    }
    field->row = fields->row.data;
    field->text = SLICE_ABSENT;
    fields->work += fields->row.size * field->depth + field->path_size;
    if (fields->work <= fields->max_work) {
        const char *after;
        field->text =
            path_find_within(field->row, fields->text_end, fields_path(fields, field), &after);
    }
    field->value = fields_read_value(fields, field->text);
    field->is_decimal = false;
    if (field->value.kind == SCALAR_STRING) {
        read_string(fields, field);
    } else {
        field->seen |= SEEN_KIND(field->value.kind);
    }
}
