/* Which responses may be shared between visitors, by their status, headers and body. */
#pragma once

#include "daemon/base/output.h"
#include "daemon/methods/tally.h"

struct response {
    unsigned status;
    bool any_status;
    struct slice headers;    /* canonical text of an object, or absent */
    struct slice key_covers; /* canonical text of a list of header names, or absent */
    struct slice nonce;
    struct slice body;
};

/* Checks that the headers are well-formed (`invalid_argument`) and packs them as a map. */
bool response_pack_headers(struct output *out, const struct response *response,
                           struct fault *fault);

/* The headers must be well-formed. `*refusal` is set with `not_cacheable`. */
bool response_check(const struct response *response, enum refusal *refusal, struct fault *fault);
