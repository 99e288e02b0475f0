/* Keeps the first rows in `orderBy` order, without holding or sorting the rest. */
#pragma once

#include "daemon/query/fields.h"

struct sort_key {
    struct field *field;
    bool descending;
};

/* Zero it first. */
struct order {
    struct sort_key keys[QUERY_MAX_SORT_KEYS];
    size_t key_count;
    size_t wanted; /* how many of the first rows to keep; set it before the first offer */

    struct buffer records; /* a position and its sort values for each row that is held */
    size_t held;
    bool has_cutoff; /* the record at `wanted - 1` is a row that later ones must come before */
};

/* `text` may be absent. */
bool order_parse(struct order *order, struct slice text, struct fields *fields,
                 struct fault *fault);
void order_free(struct order *order);

/* Offers the current row of `fields`. Positions must ascend. */
bool order_offer(struct order *order, struct fields *fields, size_t position, struct fault *fault);

/* After this, `held` is at most `wanted`, and order_position() gives each rank's row. */
void order_finish(struct order *order);
size_t order_position(const struct order *order, size_t rank);
