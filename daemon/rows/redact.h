/*
 * Applies `omit` and `pick` to canonical text. Paths pass through arrays, so a collection's text
 * and a single value are treated alike, and arrays keep their length. Where `pick` looks inside a
 * scalar, the member is dropped; an array's item or the whole value becomes null.
 */
#pragma once

#include "protocol/buffer.h"

enum {
    REDACT_MAX_KEYS =
        8192 /* different fields on all the paths of all the rules; else `too_large` */
};

/* Path lists. An absent `pick` allows everything; an empty one allows no member. */
struct redaction {
    struct slice omit;
    struct slice pick;
};

/*
 * Appends what every one of the rules allows. Unless it is NULL, `unmatched` gets a path list of
 * the paths that match nothing in `text` (whatever other rules hide), or stays empty. Text with no
 * rows (`[]`) reports none.
 */
bool redact(struct buffer *out, struct slice text, const struct redaction *rules, size_t count,
            struct buffer *unmatched, struct fault *fault);
