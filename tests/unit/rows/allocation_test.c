/* Fails each allocation of a workload in turn. The sanitized build also checks for leaks. */
#include "daemon/rows/redact.h"
#include "tests/support/run_query.h"
#include "text.h"

static long allocations_left = -1;

static bool may_allocate(void) {
    return allocations_left-- != 0;
}

// NOLINTBEGIN(bugprone-reserved-identifier): the linker's --wrap gives these names
void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void *__real_realloc(void *old, size_t size);

void *__wrap_malloc(size_t size) {
    return may_allocate() ? __real_malloc(size) : NULL;
}

void *__wrap_calloc(size_t count, size_t size) {
    return may_allocate() ? __real_calloc(count, size) : NULL;
}

void *__wrap_realloc(void *old, size_t size) {
    return may_allocate() ? __real_realloc(old, size) : NULL;
}
// NOLINTEND(bugprone-reserved-identifier)

struct workload {
    struct slice rows;
    struct slice key_path;
    struct slice entries;
    struct slice removed;
    struct query query;
    struct redaction rule;
};

static struct memory memory;

static bool read_rows(struct buffer *out, const struct workload *work, const struct rowset *rows,
                      struct fault *fault) {
    AUTO_BUFFER(redacted);
    AUTO_BUFFER(unmatched);
    size_t total;
    bool ok = run_query(out, &work->query, rows, 1000, &total, fault) &&
              redact(&redacted, blob_slice(rowset_chunk(rows, 0).text), &work->rule, 1, &unmatched,
                     fault) &&
              rowset_write_chunk_entries(out, rows, 0, buffer_slice(&redacted), true, fault);
    buffer_append(out, buffer_slice(&unmatched));
    return ok && buffer_check(out, fault);
}

static bool perform(struct buffer *out, const struct workload *work, struct fault *fault) {
    AUTO_ROWSET(base);
    AUTO_ROWSET(changes);
    AUTO_ROWSET(merged);
    AUTO_ROWSET(rows);
    AUTO_ROWSET(reloaded);
    base = rowset_from_text(&memory, work->rows, work->key_path, NULL, fault);
    changes = base ? rowset_from_entries(&memory, work->entries, fault) : NULL;
    merged = changes ? rowset_upsert(base, changes, fault) : NULL;
    rows = merged ? rowset_remove(merged, work->removed, fault) : NULL;
    reloaded = rows ? rowset_from_text(&memory, work->rows, work->key_path, rows, fault) : NULL;
    return reloaded && read_rows(out, work, rows, fault);
}

START_TEST(any_allocation_may_fail) {
    const struct workload work = {
        .rows = repeated("[", "{'id':#,'s':'a\\n#','o':{'x':1},'o':2}", 1200, "]"),
        .key_path = json("['id']"),
        .entries = json("[{'key':5,'value':{'id':5},'metadata':1},{'key':-1,'value':{'id':-1}}]"),
        .removed = json("[6]"),
        .query = {.where = repeated("['and',['contains','s','\\n'],['in','id',[", "#", 400, "]]]"),
                  .order_by = json("[['s','desc','fold']]"),
                  .select = json("['id','s']"),
                  .limit = 150},
        .rule = {json("[['none']]"), json("[['id'],['o','x']]")},
    };
    AUTO_BUFFER(expected);
    struct fault fault;
    ck_assert(perform(&expected, &work, &fault));

    for (long failing = 0;; failing++) {
        AUTO_BUFFER(out);
        allocations_left = failing;
        bool ok = perform(&out, &work, &fault);
        bool was_reached = allocations_left < 0;
        allocations_left = -1;
        ck_assert_uint_eq(memory.used, 0);
        if (!was_reached) {
            ck_assert(failing > 30 && ok &&
                      slice_equals(buffer_slice(&out), buffer_slice(&expected)));
            break;
        }
        /* A blob that cannot be shrunk to fit is kept as it is. */
        ck_assert_msg(ok ? slice_equals(buffer_slice(&out), buffer_slice(&expected))
                         : fault.code == FAULT_OUT_OF_MEMORY,
                      "allocation %ld", failing);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, any_allocation_may_fail);
}
