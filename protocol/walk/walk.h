/* Reads canonical text (see encode.h) in place. The text is trusted; nothing is allocated. */
#pragma once

#include "protocol/buffer.h"

/* Steps through the items of an array or the members of an object. */
struct walk {
    const char *at;
    const char *end;
};

struct walk walk_open(struct slice array_or_object);
bool walk_item(struct walk *walk, struct slice *value);

/* `key` keeps its quotes and escapes. */
bool walk_member(struct walk *walk, struct slice *key, struct slice *value);

/* Appends what a quoted string decodes to. A lone surrogate becomes its three-byte form. */
void walk_decode_string(struct buffer *out, struct slice quoted);
