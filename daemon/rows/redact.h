/*
 * Applies `omit` and `pick` to canonical text. Paths pass through arrays, so a collection's text
 * and a single value are treated alike, and arrays keep their length. Where `pick` looks inside a
 * scalar, the member is dropped; an array's item or the whole value becomes null.
 */
#pragma once

#include "daemon/rows/redaction.h"

/*
 * Appends what every one of the rules allows. Unless it is NULL, `unmatched` gets a path list of
 * the paths that match nothing in `text` (whatever other rules hide), or stays empty. Text with no
 * rows (`[]`) reports none.
 */
bool redact(struct buffer *out, struct slice text, const struct redaction *rules, size_t count,
            struct buffer *unmatched, struct fault *fault);
