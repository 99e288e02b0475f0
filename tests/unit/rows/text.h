/* Canonical text for these suites, written with ' in place of " so that it stays readable. */
#pragma once

#include "protocol/buffer.h"
#include "tests/unit/suite.h"

#include <stdlib.h>

/* A copy with nothing after its last byte, so that ASan sees a read past it. It is never freed. */
static inline struct slice exact_copy(struct slice text) {
    static struct buffer copies; /* keeps them reachable for the leak checker */
    char *copy = malloc(text.size + (text.size == 0));
    ck_assert_ptr_nonnull(copy);
    memcpy(copy, text.size ? text.data : "", text.size);
    buffer_append(&copies, (struct slice){(const char *)&copy, sizeof copy});
    return (struct slice){copy, text.size};
}

/* NULL gives an absent slice. */
static inline struct slice json(const char *text) {
    if (!text) {
        return SLICE_ABSENT;
    }
    struct slice copy = exact_copy(slice_of(text));
    for (char *at = (char *)copy.data; at < copy.data + copy.size; at++) {
        if (*at == '\'') {
            *at = '"';
        }
    }
    return copy;
}

static inline void assert_text(struct slice actual, const char *expected) {
    ck_assert_msg(slice_equals(actual, json(expected)), "got %.*s, expected %s", (int)actual.size,
                  actual.data ? actual.data : "", expected ? expected : "nothing");
}

static inline void assert_fault(const struct fault *fault, enum fault_code code, const char *part) {
    struct slice wanted = json(part);
    ck_assert_msg(fault->code == code &&
                      memmem(fault->message, strlen(fault->message), wanted.data, wanted.size),
                  "got %s: %s, expected %s", fault_code_name(fault->code), fault->message, part);
}

/* `before`, `count` items with commas between, and `after`. In `item`, # is the item's number. */
static inline struct slice repeated(const char *before, const char *item, size_t count,
                                    const char *after) {
    AUTO_BUFFER(text);
    buffer_append(&text, slice_of(before));
    for (size_t i = 0; i < count; i++) {
        buffer_append(&text, i ? SLICE(",") : SLICE(""));
        for (const char *at = item; *at; at++) {
            if (*at == '#') {
                buffer_append_decimal(&text, i);
            } else {
                buffer_append_byte(&text, *at);
            }
        }
    }
    buffer_append(&text, slice_of(after));
    buffer_append_byte(&text, '\0');
    return json(text.data);
}
