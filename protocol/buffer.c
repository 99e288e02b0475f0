#include "protocol/buffer.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    FIRST_CAPACITY = 256
};

void buffer_free(struct buffer *buffer) {
    free(buffer->data);
    *buffer = (struct buffer){0};
}

char *buffer_reserve(struct buffer *buffer, size_t extra) {
    if (buffer->failed || extra > SIZE_MAX / 4 - buffer->size) {
        buffer->failed = true;
        return NULL;
    }
    size_t needed = buffer->size + extra;
    if (needed > buffer->capacity || !buffer->data) {
        size_t capacity = buffer->capacity + buffer->capacity / 2 + FIRST_CAPACITY;
        capacity = capacity < needed ? needed : capacity;
        char *data = realloc(buffer->data, capacity);
        if (!data) {
            buffer->failed = true;
            return NULL;
        }
        buffer->data = data;
        buffer->capacity = capacity;
    }
    return buffer->data + buffer->size;
}

void buffer_append(struct buffer *buffer, struct slice bytes) {
    char *target = bytes.size ? buffer_reserve(buffer, bytes.size) : NULL;
    if (target) {
        memcpy(target, bytes.data, bytes.size);
        buffer->size += bytes.size;
    }
}

void buffer_append_byte(struct buffer *buffer, char byte) {
    buffer_append(buffer, (struct slice){&byte, 1});
}

void buffer_append_decimal(struct buffer *buffer, unsigned long long number) {
    char digits[20];
    size_t start = sizeof digits;
    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number);
    buffer_append(buffer, (struct slice){digits + start, sizeof digits - start});
}

void buffer_printf(struct buffer *buffer, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);

    char *target = buffer_reserve(buffer, length < 0 ? SIZE_MAX : (size_t)length + 1);
    if (target) {
        va_start(arguments, format);
        vsnprintf(target, (size_t)length + 1, format, arguments);
        va_end(arguments);
        buffer->size += (size_t)length;
    }
}

bool buffer_check(const struct buffer *buffer, struct fault *fault) {
    return !buffer->failed || fault_no_memory(fault);
}

bool buffer_close_list(struct buffer *buffer, size_t start, struct fault *fault) {
    buffer_append(buffer, buffer->size == start ? SLICE("[]") : SLICE("]"));
    if (!buffer->failed) {
        buffer->data[start] = '[';
    }
    return buffer_check(buffer, fault);
}
