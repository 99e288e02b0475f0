#pragma once

#include "protocol/buffer.h"

#include <stdio.h>

static inline void read_all(struct buffer *out, FILE *file) {
    char chunk[4096];
    for (size_t size; (size = fread(chunk, 1, sizeof chunk, file)) > 0;) {
        buffer_append(out, (struct slice){chunk, size});
    }
}
