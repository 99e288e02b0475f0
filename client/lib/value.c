#include "client/lib/value.h"

#include "protocol/wire.h"

static struct wire_item item_of(const scoped_value *value) {
    const char *cursor = (const char *)value;
    return value ? wire_next(&cursor) : (struct wire_item){.type = WIRE_NIL};
}

static const scoped_value *value_after(const scoped_value *value) {
    const char *cursor = (const char *)value;
    wire_skip(&cursor);
    return (const scoped_value *)cursor;
}

enum scoped_type scoped_type_of(const scoped_value *value) {
    static const enum scoped_type TYPES[] = {
        [WIRE_NIL] = SCOPED_NIL,      [WIRE_BOOL] = SCOPED_BOOLEAN,
        [WIRE_UINT] = SCOPED_INTEGER, [WIRE_NEGATIVE] = SCOPED_INTEGER,
        [WIRE_FLOAT] = SCOPED_FLOAT,  [WIRE_STR] = SCOPED_STRING,
        [WIRE_BIN] = SCOPED_BYTES,    [WIRE_EXT] = SCOPED_NIL,
        [WIRE_ARRAY] = SCOPED_ARRAY,  [WIRE_MAP] = SCOPED_MAP,
    };
    return TYPES[item_of(value).type];
}

bool scoped_as_boolean(const scoped_value *value) {
    struct wire_item item = item_of(value);
    return item.type == WIRE_BOOL && item.boolean;
}

int64_t scoped_as_integer(const scoped_value *value) {
    struct wire_item item = item_of(value);
    if (item.type == WIRE_UINT) {
        return item.uint < INT64_MAX ? (int64_t)item.uint : INT64_MAX;
    }
    return item.type == WIRE_NEGATIVE ? item.negative : 0;
}

double scoped_as_number(const scoped_value *value) {
    struct wire_item item = item_of(value);
    return item.type == WIRE_FLOAT ? item.real : (double)scoped_as_integer(value);
}

const char *scoped_as_bytes(const scoped_value *value, size_t *size) {
    struct wire_item item = item_of(value);
    struct slice bytes = item.type == WIRE_STR || item.type == WIRE_BIN ? item.bytes : SLICE_ABSENT;
    *size = bytes.size;
    return bytes.data;
}

const scoped_value *scoped_field(const scoped_value *map, const char *name) {
    for (scoped_cursor field = scoped_children(map); scoped_next(&field) && field.key;) {
        if (slice_equals(value_text(field.key), slice_of(name))) {
            return field.value;
        }
    }
    return NULL;
}

scoped_cursor scoped_children(const scoped_value *array_or_map) {
    struct wire_item item = item_of(array_or_map);
    bool has_children = item.type == WIRE_ARRAY || item.type == WIRE_MAP;
    return (scoped_cursor){.remaining = has_children ? item.count : 0, .parent = array_or_map};
}

bool scoped_next(scoped_cursor *cursor) {
    if (cursor->remaining == 0) {
        return false;
    }
    const char *first = (const char *)cursor->parent;
    bool in_map = wire_next(&first).type == WIRE_MAP;
    const scoped_value *next =
        cursor->value ? value_after(cursor->value) : (const scoped_value *)first;
    cursor->key = in_map ? next : NULL;
    cursor->value = in_map ? value_after(next) : next;
    cursor->remaining--;
    return true;
}
