/* Filters, orders and selects rows. `scoped-ssr/browser` has a twin that must agree with it. */
#pragma once

#include "daemon/rows/rowset.h"

#include <stdint.h>

/* The slices are the caller's arguments as canonical text, not yet checked, or absent. */
struct query {
    struct slice where;
    struct slice order_by;
    struct slice select;
    uint64_t offset;
    uint64_t limit; /* UINT64_MAX: none */
    bool one;
};

/*
 * Appends the result: an array, or with `one` a row or null. `total` counts the matches before
 * `offset` and `limit`. A bad clause is `invalid_argument`, and is named.
 */
bool query_run(struct buffer *out, const struct query *query, struct rows rows, size_t *total,
               struct fault *fault);
