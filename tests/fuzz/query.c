/*
 * The input is lines of JSON text in the order of `enum line`; a bad line is an absent argument.
 * An index never changes a result, an edit leaves a true index, and redaction leaves nothing to
 * redact.
 */
#include "target.h"

#include "daemon/rows/redact.h"
#include "protocol/encode.h"
#include "protocol/walk/path.h"
#include "tests/support/run_query.h"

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

static struct memory memory;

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

static void check_query(const struct query *query, const struct rowset *rows) {
    struct fault fault;
    AUTO_BUFFER(text);
    AUTO_ROWSET(unkeyed);
    rowset_write_text(&text, rows);
    require_canonical(buffer_slice(&text));
    unkeyed = rowset_from_text(&memory, buffer_slice(&text), SLICE_ABSENT, NULL, &fault);
    REQUIRE(unkeyed && rowset_count(unkeyed) == rowset_count(rows));
    AUTO_BUFFER(scanned);
    AUTO_BUFFER(indexed);
    size_t scanned_total = 0;
    size_t total = 0;
    bool ran = run_query(&scanned, query, unkeyed, 1, &scanned_total, &fault);
    REQUIRE(run_query(&indexed, query, rows, INT64_MAX, &total, &fault) == ran);
    if (ran) {
        require_canonical(buffer_slice(&indexed));
        REQUIRE(slice_equals(buffer_slice(&scanned), buffer_slice(&indexed)));
        REQUIRE(total == scanned_total && total <= rowset_count(unkeyed));
    } else {
        require_fault(&fault);
    }
}

static void check_redaction(struct redaction rule, const struct rowset *rows) {
    AUTO_BUFFER(once);
    AUTO_BUFFER(twice);
    AUTO_BUFFER(unmatched);
    AUTO_BUFFER(entries);
    struct fault fault;
    if (!redact(&once, blob_slice(rowset_chunk(rows, 0).text), &rule, 1, &unmatched, &fault)) {
        require_fault(&fault);
        return;
    }
    AUTO_COPY(redacted, buffer_slice(&once));
    require_canonical(redacted);
    REQUIRE(redact(&twice, redacted, &rule, 1, NULL, &fault));
    REQUIRE(slice_equals(redacted, buffer_slice(&twice)));
    if (rowset_is_keyed(rows) &&
        rowset_write_chunk_entries(&entries, rows, 0, redacted, true, &fault)) {
        require_canonical(buffer_slice(&entries));
    }
}

/* Takes `edited`, which may be NULL. */
static void check_edit(const struct query *query, struct rowset *edited) {
    if (edited) {
        check_query(query, edited);
        rowset_clear(&edited);
    }
}

static struct rowset *rows_in(const struct slice *lines, enum line which) {
    struct fault fault;
    return lines[which].data ? rowset_from_text(&memory, lines[which], lines[KEY], NULL, &fault)
                             : NULL;
}

static void check_edits(const struct query *query, const struct rowset *rows,
                        const struct slice *lines) {
    struct fault fault;
    AUTO_ROWSET(changes);
    changes = rows_in(lines, UPSERTED);
    if (changes) {
        check_edit(query, rowset_upsert(rows, changes, &fault));
    }
    if (lines[REMOVED].data) {
        check_edit(query, rowset_remove(rows, lines[REMOVED], &fault));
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
    struct rowset *rows = rows_in(lines, ROWS);
    if (rows) {
        check_query(&query, rows);
        check_redaction((struct redaction){lines[OMIT], lines[PICK]}, rows);
        if (rowset_is_keyed(rows)) {
            check_edits(&query, rows, lines);
        }
        rowset_clear(&rows);
    }
    for (size_t i = 0; i < LINE_COUNT; i++) {
        exact_free(&lines[i]);
    }
}
