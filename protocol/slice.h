/* Borrowed bytes. A slice whose `data` is NULL stands for "absent", which differs from empty. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

struct slice {
    const char *data;
    size_t size;
};

#define SLICE(literal) ((struct slice){"" literal, sizeof(literal) - 1})
#define SLICE_ABSENT ((struct slice){NULL, 0})
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline struct slice slice_of(const char *text) {
    return (struct slice){text, text ? strlen(text) : 0};
}

static inline bool slice_starts_with(struct slice text, struct slice prefix) {
    return text.size >= prefix.size &&
           (prefix.size == 0 || memcmp(text.data, prefix.data, prefix.size) == 0);
}

static inline bool slice_equals(struct slice a, struct slice b) {
    return a.size == b.size && slice_starts_with(a, b);
}

/* Bytewise order, which for UTF-8 is code point order. */
static inline int slice_compare(struct slice a, struct slice b) {
    size_t shared = a.size < b.size ? a.size : b.size;
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}
