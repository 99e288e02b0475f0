/* Fails each allocation of a workload in turn. The sanitized build also checks for leaks. */
#include "daemon/query/query.h"
#include "daemon/rows/redact.h"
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

static bool edit_and_read(struct buffer *out, const struct workload *work, struct rows base,
                          struct rows changes, struct fault *fault) {
    AUTO_BUFFER(merged_text);
    AUTO_BUFFER(text);
    AUTO_BUFFER(redacted);
    AUTO_BUFFER(unmatched);
    struct rowset *merged = rowset_upsert(&merged_text, base, changes, fault);
    struct rowset *index =
        merged ? rowset_remove(&text, (struct rows){buffer_slice(&merged_text), merged},
                               work->removed, fault)
               : NULL;
    struct rows rows = {buffer_slice(&text), index};
    size_t total;
    bool ok = index && query_run(out, &work->query, rows, &total, fault) &&
              redact(&redacted, rows.text, &work->rule, 1, &unmatched, fault) &&
              rowset_write_entries(out, rows, buffer_slice(&redacted), true, fault);
    buffer_append(out, buffer_slice(&unmatched));
    rowset_destroy(merged);
    rowset_destroy(index);
    return ok && buffer_check(out, fault);
}

static bool perform(struct buffer *out, const struct workload *work, struct fault *fault) {
    AUTO_BUFFER(text);
    struct rowset *base = rowset_index(work->rows, work->key_path, fault);
    struct rowset *changes = base ? rowset_from_entries(&text, work->entries, fault) : NULL;
    bool ok = changes && edit_and_read(out, work, (struct rows){work->rows, base},
                                       (struct rows){buffer_slice(&text), changes}, fault);
    rowset_destroy(base);
    rowset_destroy(changes);
    return ok;
}

START_TEST(any_allocation_may_fail) {
    const struct workload work = {
        .rows = repeated("[", "{'id':#,'s':'a\\n#','o':{'x':1},'o':2}", 100, "]"),
        .key_path = json("['id']"),
        .entries = json("[{'key':5,'value':{'id':5},'metadata':1}]"),
        .removed = json("[6]"),
        .query = {.where = repeated("['and',['contains','s','\\n'],['in','id',[", "#", 90, "]]]"),
                  .order_by = json("[['s','desc']]"),
                  .select = json("['id','s']"),
                  .limit = 20},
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
        if (!was_reached) {
            ck_assert(failing > 30 && ok &&
                      slice_equals(buffer_slice(&out), buffer_slice(&expected)));
            break;
        }
        ck_assert_msg(!ok && fault.code == FAULT_OUT_OF_MEMORY, "allocation %ld", failing);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, any_allocation_may_fail);
}
