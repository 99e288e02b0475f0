/*
 * A *path* is canonical text of an array of keys, such as ["rating","avg"]. A *path list* is
 * canonical text of an array of paths. Keys match by what they decode to.
 */
#pragma once

#include "protocol/buffer.h"

/* Appends the path that a user's dotted string or array of keys (canonical text) stands for. */
bool path_normalize(struct buffer *out, struct slice given, struct fault *fault);
bool path_list_normalize(struct buffer *out, struct slice given, struct fault *fault);

/*
 * The part of `value` at `path`, or absent. Of repeated keys the last counts, as in JSON.parse.
 * In an array, a key that is a decimal index picks that item.
 */
struct slice path_find(struct slice value, struct slice path);

/* Dotted, for a message. */
struct quoted path_quote(struct slice path);
