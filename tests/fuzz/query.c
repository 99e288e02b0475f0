/*
 * The input is lines of JSON text in the order of `enum line`; a bad line is an absent argument.
 * An index never changes a result, an edit leaves a true index, and redaction leaves nothing to
 * redact.
 */
#include "target.h"

#include "daemon/query/query.h"
#include "daemon/rows/redact.h"
#include "protocol/encode.h"
#include "protocol/walk/path.h"

enum line {
    ROWS,
    KEY,
    WHERE,
    ORDER_BY,
    SELECT,
    OMIT,
    PICK,
    UPSERTED,
    REMOVED,
    LINE_COUNT,
};

static struct slice take_line(struct slice *input, enum line which) {
    const char *end = memchr(input->data, '\n', input->size);
    struct slice line = {input->data, end ? (size_t)(end - input->data) : input->size};
    size_t taken = line.size + (end != NULL);
    *input = (struct slice){input->data + taken, input->size - taken};

    AUTO_BUFFER(text);
    AUTO_BUFFER(paths);
    struct fault fault;
    if (!encode_json(&text, line, &fault)) {
        return SLICE_ABSENT;
    }
    if (which != KEY && which != OMIT && which != PICK) {
        return exact_copy(buffer_slice(&text));
    }
    bool valid = which == KEY ? path_normalize(&paths, buffer_slice(&text), &fault)
                              : path_list_normalize(&paths, buffer_slice(&text), &fault);
    return valid ? exact_copy(buffer_slice(&paths)) : SLICE_ABSENT;
}

static void check_query(const struct query *query, struct rows rows) {
    struct fault fault;
    struct rowset *unkeyed = rowset_index(rows.text, SLICE_ABSENT, &fault);
    REQUIRE(unkeyed && rowset_count(unkeyed) == rowset_count(rows.index));
    AUTO_BUFFER(scanned);
    AUTO_BUFFER(indexed);
    size_t scanned_total = 0;
    size_t total = 0;
    bool ran =
        query_run(&scanned, query, (struct rows){rows.text, unkeyed}, &scanned_total, &fault);
    REQUIRE(query_run(&indexed, query, rows, &total, &fault) == ran);
    if (ran) {
        require_canonical(buffer_slice(&indexed));
        REQUIRE(slice_equals(buffer_slice(&scanned), buffer_slice(&indexed)));
        REQUIRE(total == scanned_total && total <= rowset_count(unkeyed));
    } else {
        require_fault(&fault);
    }
    rowset_destroy(unkeyed);
}

static void check_redaction(struct redaction rule, struct rows rows) {
    AUTO_BUFFER(once);
    AUTO_BUFFER(twice);
    AUTO_BUFFER(unmatched);
    AUTO_BUFFER(entries);
    struct fault fault;
    if (!redact(&once, rows.text, &rule, 1, &unmatched, &fault)) {
        require_fault(&fault);
        return;
    }
    AUTO_COPY(redacted, buffer_slice(&once));
    require_canonical(redacted);
    REQUIRE(redact(&twice, redacted, &rule, 1, NULL, &fault));
    REQUIRE(slice_equals(redacted, buffer_slice(&twice)));
    if (rowset_is_keyed(rows.index) &&
        rowset_write_entries(&entries, rows, redacted, true, &fault)) {
        require_canonical(buffer_slice(&entries));
    }
}

/* Takes `edited`, which may be NULL. */
static void check_edit(const struct query *query, struct rowset *edited, const struct buffer *out) {
    if (edited) {
        AUTO_COPY(text, buffer_slice(out));
        require_canonical(text);
        check_query(query, (struct rows){text, edited});
        rowset_destroy(edited);
    }
}

static void check_edits(const struct query *query, struct rows rows, const struct slice *lines) {
    AUTO_BUFFER(upserted);
    AUTO_BUFFER(removed);
    struct fault fault;
    struct rowset *index =
        lines[UPSERTED].data ? rowset_index(lines[UPSERTED], lines[KEY], &fault) : NULL;
    if (index) {
        struct rows changes = {lines[UPSERTED], index};
        check_edit(query, rowset_upsert(&upserted, rows, changes, &fault), &upserted);
        rowset_destroy(index);
    }
    if (lines[REMOVED].data) {
        check_edit(query, rowset_remove(&removed, rows, lines[REMOVED], &fault), &removed);
    }
}

void fuzz(struct slice input) {
    size_t dice = input.size;
    struct slice lines[LINE_COUNT];
    for (enum line which = ROWS; which < LINE_COUNT; which++) {
        lines[which] = take_line(&input, which);
    }
    struct query query = {
        .where = lines[WHERE],
        .order_by = lines[ORDER_BY],
        .select = lines[SELECT],
        .offset = dice % 3,
        .limit = dice % 2 ? UINT64_MAX : dice % 5,
        .one = dice % 7 == 0,
    };
    struct fault fault;
    struct rowset *index = lines[ROWS].data ? rowset_index(lines[ROWS], lines[KEY], &fault) : NULL;
    if (index) {
        struct rows rows = {lines[ROWS], index};
        check_query(&query, rows);
        check_redaction((struct redaction){lines[OMIT], lines[PICK]}, rows);
        if (rowset_is_keyed(index)) {
            check_edits(&query, rows, lines);
        }
        rowset_destroy(index);
    }
    for (size_t i = 0; i < LINE_COUNT; i++) {
        exact_free(&lines[i]);
    }
}
