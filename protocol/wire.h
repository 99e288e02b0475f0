/*
 * Reads MessagePack in place, without allocating. msgpack-c's unpacker builds a tree of 24 bytes
 * for each input byte at worst, which no memory bound survives, so it is used for packing only.
 * The cursor must be inside a message that the framer has accepted: nothing is checked here.
 */
#pragma once

#include "protocol/slice.h"

#include <stdint.h>

enum wire_type {
    WIRE_NIL,
    WIRE_BOOL,
    WIRE_UINT, /* any integer from 0 up, however it was packed */
    WIRE_NEGATIVE,
    WIRE_FLOAT,
    WIRE_STR,
    WIRE_BIN,
    WIRE_EXT,
    WIRE_ARRAY,
    WIRE_MAP,
};

struct wire_item {
    enum wire_type type;
    int8_t ext_type;
    union {
        bool boolean;
        uint64_t uint;
        int64_t negative;
        double real;
        uint32_t count;     /* an array's items, a map's pairs */
        struct slice bytes; /* str, bin, ext */
    };
};

/* Reads one item. After an array or map the cursor is at its first child. */
struct wire_item wire_next(const char **cursor);

/* Moves past one item with all its children. It does not recurse. */
void wire_skip(const char **cursor);

/* For messages: "a string", "a map", "nil". */
const char *wire_type_name(enum wire_type type);
