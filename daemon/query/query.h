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
};

struct query_result {
    struct buffer data;    /* gets an array, or with `one` a row or null, after what it holds */
    struct buffer keys;    /* gets an array of the rows' keys, if they have any */
    struct buffer warning; /* gets advice, if the query cannot mean what it says */
    size_t total;          /* the matches before `offset` and `limit` */
};

enum query_progress {
    QUERY_FAILED,
    QUERY_UNFINISHED,
    QUERY_FINISHED,
};

struct query_run;

/*
 * It borrows the query's text, the rows and `result` until it is freed. A bad clause is
 * `invalid_argument`, and is named.
 */
struct query_run *query_start(const struct query *query, const struct rowset *rows,
                              struct query_result *result, struct fault *fault);

/* Works until `*allowance`, in bytes read or their like, is used up. It takes off what it has used.
 */
enum query_progress query_advance(struct query_run *run, int64_t *allowance, struct fault *fault);

/* The heap that it holds, with its result so far. */
size_t query_run_bytes(const struct query_run *run);

/* Accepts NULL. */
void query_free(struct query_run *run);
