/* Filters, orders and selects rows. `scoped-ssr/browser` has a twin that must agree with it. */
#pragma once

#include "daemon/rows/rowset.h"

#include <stdint.h>

/* Past one of these, or those of path.h, a query is `too_large`. */
enum {
    QUERY_MAX_CLAUSES = 256,
    QUERY_MAX_IN_ITEMS = 65536, /* in all of its `in` lists */
    QUERY_MAX_SORT_KEYS = 16,
    QUERY_MAX_SORT_VALUES = 2000000, /* rows held for sorting, times sort keys */

    /* It may do the work of reading the collection this many times, and this many bytes more. */
    QUERY_MAX_PASSES = 16,
    QUERY_FREE_BYTES = 256 << 20,
};

/* The slices are the caller's arguments as canonical text, not yet checked, or absent. */
struct query {
    struct slice where;
    struct slice order_by;
    struct slice select;
    uint64_t offset;
    uint64_t limit; /* UINT64_MAX: none */
    bool one;

    /* Unless NULL, gets an array of the result rows' keys, in order. Unkeyed rows add nothing. */
    struct buffer *keys;
};

/*
 * Appends the result: an array, or with `one` a row or null. `total` counts the matches before
 * `offset` and `limit`. A bad clause is `invalid_argument`, and is named.
 */
bool query_run(struct buffer *out, const struct query *query, struct rows rows, size_t *total,
               struct fault *fault);
