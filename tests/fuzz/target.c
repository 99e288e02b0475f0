#include "target.h"

#include "protocol/encode.h"
#include "protocol/utf8.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    fuzz((struct slice){(const char *)data, size});
    return 0;
}

void broken(const char *condition, const char *file, int line) {
    fprintf(stderr, "%s:%d: broken: %s\n", file, line, condition);
    abort();
}

struct slice exact_copy(struct slice bytes) {
    if (bytes.size == 0) {
        return SLICE_ABSENT;
    }
    char *copy = malloc(bytes.size);
    REQUIRE(copy);
    return (struct slice){memcpy(copy, bytes.data, bytes.size), bytes.size};
}

void exact_free(struct slice *copy) {
    free((void *)copy->data);
}

void require_canonical(struct slice text) {
    REQUIRE(text.data && text.size > 0);
    REQUIRE(!memchr(text.data, '<', text.size));
    REQUIRE(!memmem(text.data, text.size, "\u2028", 3));
    REQUIRE(!memmem(text.data, text.size, "\u2029", 3));
    AUTO_BUFFER(again);
    struct fault fault;
    if (encode_json(&again, text, &fault)) {
        REQUIRE(slice_equals(buffer_slice(&again), text));
    } else {
        /* A payload adds levels around a value that may already be at the limit. */
        REQUIRE(fault.code == FAULT_TOO_LARGE);
    }
}

void require_fault(const struct fault *fault) {
    struct slice message = slice_of(fault->message);
    REQUIRE(fault->code > FAULT_NONE && fault->code < FAULT_CODE_COUNT);
    REQUIRE(message.size > 0 && utf8_valid_prefix(message) == message.size);
    for (size_t i = 0; i < message.size; i++) {
        REQUIRE((unsigned char)message.data[i] >= ' ');
    }
}
