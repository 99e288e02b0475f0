/* For the C tests: a whole query, in steps of `allowance`. */
#pragma once

#include "daemon/query/query.h"

static inline bool run_query(struct buffer *out, const struct query *query,
                             const struct rowset *rows, int64_t allowance, size_t *total,
                             struct fault *fault) {
    struct query_result result = {.data = *out};
    struct query_run *run = query_start(query, rows, &result, fault);
    enum query_progress progress = run ? QUERY_UNFINISHED : QUERY_FAILED;
    while (progress == QUERY_UNFINISHED) {
        progress = query_advance(run, &(int64_t){allowance}, fault);
    }
    query_free(run);
    buffer_free(&result.keys);
    buffer_free(&result.warning);
    *out = result.data;
    *total = result.total;
    return progress == QUERY_FINISHED;
}
