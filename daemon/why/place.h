/*
 * Finds pages by URL. A *place* is a host and a path. It relies on how scoped-ssr/http names a
 * page: the last word of its key is its URL, and it has the tag "url:" and its place.
 */
#pragma once

#include "protocol/buffer.h"

struct url {
    struct slice place;
    struct slice query; /* with its "?", or empty */
};

/* False unless the text's last word is an http or https URL. */
bool url_in_key(struct slice key, struct url *url);

/* Reads a URL as a person types it. The result borrows from `tag`, which gets its place's tag. */
bool url_read(struct slice text, struct buffer *tag, struct url *url);
