#include "daemon/query/query.h"

#include "daemon/query/filter.h"
#include "daemon/query/order.h"
#include "daemon/rows/redact.h"
#include "protocol/walk/path.h"

struct run {
    struct rows rows;
    size_t first; /* the ranks of the wanted rows among the matches: from `first`, below `end` */
    size_t end;
    size_t total;
    size_t written;
    struct buffer *result;
    struct buffer *keys; /* or NULL */
    struct buffer scratch;
    struct order order;
    struct fields fields;
    struct where where;
};

static size_t at_most(uint64_t wanted, size_t available) {
    return wanted < available ? (size_t)wanted : available;
}

static void write_row(struct run *run, size_t position) {
    struct slice separator = run->written++ ? SLICE(",") : SLICE("");
    buffer_append(run->result, separator);
    buffer_append(run->result, rowset_row(run->rows, position));
    if (run->keys) {
        buffer_append(run->keys, separator);
        buffer_append(run->keys, rowset_key_text(run->rows.index, position));
    }
}

static bool visit_row(struct run *run, size_t position, struct fault *fault) {
    run->fields.row = rowset_row(run->rows, position);
    if (filter_passes(&run->where, &run->fields, &run->scratch)) {
        size_t rank = run->total++;
        if (run->order.key_count) {
            if (!order_offer(&run->order, &run->fields, position, fault)) {
                return false;
            }
        } else if (rank >= run->first && rank < run->end) {
            write_row(run, position);
        }
    }
    return run->fields.work <= run->fields.max_work ||
           fault_set(fault, FAULT_TOO_LARGE,
                     "the query is more work than reading the collection %d times; use fewer "
                     "clauses, paths and sort keys",
                     QUERY_MAX_PASSES);
}

/* Writes the wanted rows with commas between them. */
static bool write_matches(struct run *run, struct fault *fault) {
    size_t count = rowset_count(run->rows.index);
    if (run->where.count == 0 && run->order.key_count == 0) {
        for (size_t position = run->first; position < run->end; position++) {
            write_row(run, position);
        }
        run->total = count;
        return true;
    }

    AUTO_BUFFER(candidates);
    bool indexed = filter_candidates(&candidates, &run->where, &run->fields, run->rows.index);
    const size_t *positions = (const size_t *)candidates.data;
    count = indexed ? candidates.size / sizeof *positions : count;
    run->order.wanted = run->first < run->end ? run->end : 0;
    for (size_t i = 0; i < count; i++) {
        if (!visit_row(run, indexed ? positions[i] : i, fault)) {
            return false;
        }
    }
    order_finish(&run->order);
    for (size_t rank = run->first; rank < run->order.held; rank++) {
        write_row(run, order_position(&run->order, rank));
    }
    return buffer_check(&candidates, fault) && buffer_check(&run->scratch, fault);
}

static bool write_result(struct run *run, const struct query *query, struct fault *fault) {
    size_t count = rowset_count(run->rows.index);
    run->first = at_most(query->offset, count);
    run->end =
        run->first + at_most(query->one && query->limit ? 1 : query->limit, count - run->first);
    if (!query->one) {
        buffer_append_byte(run->result, '[');
    }
    if (run->keys) {
        buffer_append_byte(run->keys, '[');
    }
    if (!write_matches(run, fault)) {
        return false;
    }
    if (run->keys) {
        buffer_append_byte(run->keys, ']');
    }
    if (!query->one) {
        buffer_append_byte(run->result, ']');
    } else if (run->written == 0) {
        buffer_append(run->result, SLICE("null"));
    }
    return buffer_check(run->result, fault) && (!run->keys || buffer_check(run->keys, fault));
}

static bool write_whole_rows(struct buffer *out, const struct query *query, struct rows rows,
                             size_t *total, struct fault *fault) {
    /* The tables of fields and clauses are large, and are filled as they are used. */
    struct run run;
    memset(&run, 0, offsetof(struct run, fields));
    run.rows = rows;
    run.result = out;
    run.keys = rowset_is_keyed(rows.index) ? query->keys : NULL;
    fields_init(&run.fields, rows.text);
    bool ok = where_parse(&run.where, query->where, &run.fields, fault) &&
              order_parse(&run.order, query->order_by, &run.fields, fault) &&
              write_result(&run, query, fault);
    *total = run.total;
    where_free(&run.where);
    order_free(&run.order);
    fields_free(&run.fields);
    buffer_free(&run.scratch);
    return ok;
}

bool query_run(struct buffer *out, const struct query *query, struct rows rows, size_t *total,
               struct fault *fault) {
    if (!query->select.data) {
        return write_whole_rows(out, query, rows, total, fault);
    }
    AUTO_BUFFER(paths);
    AUTO_BUFFER(whole);
    if (!path_list_normalize(&paths, query->select, fault)) {
        return fault_place(fault, "select");
    }
    struct redaction selection = {.pick = buffer_slice(&paths)};
    return write_whole_rows(&whole, query, rows, total, fault) &&
           redact(out, buffer_slice(&whole), &selection, 1, NULL, fault);
}
