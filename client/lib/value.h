/* A scoped_value is the address of a MessagePack item inside a message that has been framed. */
#pragma once

#include "client/lib/scoped.h"
#include "protocol/slice.h"

/* Absent unless the value is a string or bytes. */
static inline struct slice value_text(const scoped_value *value) {
    struct slice text;
    text.data = scoped_as_bytes(value, &text.size);
    return text;
}

static inline struct slice field_text(const scoped_value *map, const char *name) {
    return value_text(scoped_field(map, name));
}

static inline int64_t field_integer(const scoped_value *map, const char *name) {
    return scoped_as_integer(scoped_field(map, name));
}

/* Copies as much of `text` as fits, with a NUL after it. */
static inline void copy_text(char *target, size_t room, struct slice text) {
    size_t size = text.size < room ? text.size : room - 1;
    memcpy(target, text.data ? text.data : "", size);
    target[size] = '\0';
}

/* NULL past the end. */
static inline const scoped_value *value_item(const scoped_value *array, size_t index) {
    for (scoped_cursor item = scoped_children(array); scoped_next(&item); index--) {
        if (index == 0) {
            return item.value;
        }
    }
    return NULL;
}
