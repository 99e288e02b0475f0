/* The layout of a MessagePack header, shared by the framer and the reader. */
#pragma once

#include "protocol/wire.h"

enum {
    WIRE_UNUSED_TAG = 0xc1
};

/* A header is its tag, `width` bytes of a big-endian number and, for an extension, a type byte. */
struct wire_header {
    enum wire_type type; /* WIRE_NEGATIVE stands for any signed form */
    uint8_t width;
    uint8_t number; /* the value, count or length when `width` is 0 */
};

static inline struct wire_header wire_header_of(uint8_t tag) {
    static const struct wire_header FROM_C0[32] = {
        {WIRE_NIL, 0, 0},      {WIRE_NIL, 0, 0},      {WIRE_BOOL, 0, 0},     {WIRE_BOOL, 0, 1},
        {WIRE_BIN, 1, 0},      {WIRE_BIN, 2, 0},      {WIRE_BIN, 4, 0},      {WIRE_EXT, 1, 0},
        {WIRE_EXT, 2, 0},      {WIRE_EXT, 4, 0},      {WIRE_FLOAT, 4, 0},    {WIRE_FLOAT, 8, 0},
        {WIRE_UINT, 1, 0},     {WIRE_UINT, 2, 0},     {WIRE_UINT, 4, 0},     {WIRE_UINT, 8, 0},
        {WIRE_NEGATIVE, 1, 0}, {WIRE_NEGATIVE, 2, 0}, {WIRE_NEGATIVE, 4, 0}, {WIRE_NEGATIVE, 8, 0},
        {WIRE_EXT, 0, 1},      {WIRE_EXT, 0, 2},      {WIRE_EXT, 0, 4},      {WIRE_EXT, 0, 8},
        {WIRE_EXT, 0, 16},     {WIRE_STR, 1, 0},      {WIRE_STR, 2, 0},      {WIRE_STR, 4, 0},
        {WIRE_ARRAY, 2, 0},    {WIRE_ARRAY, 4, 0},    {WIRE_MAP, 2, 0},      {WIRE_MAP, 4, 0},
    };
    if (tag < 0x80) {
        return (struct wire_header){WIRE_UINT, 0, tag};
    }
    if (tag < 0xa0) {
        return (struct wire_header){tag < 0x90 ? WIRE_MAP : WIRE_ARRAY, 0, tag & 0x0f};
    }
    if (tag < 0xc0) {
        return (struct wire_header){WIRE_STR, 0, tag & 0x1f};
    }
    return tag < 0xe0 ? FROM_C0[tag - 0xc0] : (struct wire_header){WIRE_NEGATIVE, 0, tag};
}

static inline size_t wire_header_size(struct wire_header header) {
    return (size_t)1 + header.width + (header.type == WIRE_EXT);
}

static inline uint64_t wire_big_endian(const char *bytes, size_t width) {
    uint64_t number = 0;
    for (size_t i = 0; i < width; i++) {
        number = number << 8 | (uint8_t)bytes[i];
    }
    return number;
}

/* `item` points at the tag of a whole header. */
static inline uint64_t wire_header_number(struct wire_header header, const char *item) {
    return header.width ? wire_big_endian(item + 1, header.width) : header.number;
}

/* How many raw bytes follow the header. */
static inline uint64_t wire_body_size(enum wire_type type, uint64_t number) {
    return type == WIRE_STR || type == WIRE_BIN || type == WIRE_EXT ? number : 0;
}

/* How many items follow the header as its children. */
static inline uint64_t wire_child_count(enum wire_type type, uint64_t number) {
    return type == WIRE_ARRAY ? number : type == WIRE_MAP ? 2 * number : 0;
}
