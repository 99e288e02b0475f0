#include "tests/support/run_query.h"
#include "text.h"

static struct fault fault;
static struct memory memory;
static size_t total;

/* Absent after a failure. A limit of zero stands for none. */
static struct slice run(struct slice text, const char *key_path, struct query query) {
    AUTO_BUFFER(out);
    AUTO_ROWSET(rows);
    rows = rowset_from_text(&memory, text, json(key_path), NULL, &fault);
    ck_assert_ptr_nonnull(rows);
    query.limit = query.limit ? query.limit : UINT64_MAX;
    bool ok = run_query(&out, &query, rows, 1, &total, &fault);
    return ok ? exact_copy(buffer_slice(&out)) : SLICE_ABSENT;
}

/* 't', 'f' or 'u': unknown is what neither a clause nor its negation lets pass. */
static char truth(const char *row, const char *clause) {
    struct slice rows = repeated("[", row, 1, "]");
    ck_assert_ptr_nonnull(run(rows, NULL, (struct query){.where = json(clause)}).data);
    if (total) {
        return 't';
    }
    run(rows, NULL, (struct query){.where = repeated("['not',", clause, 1, "]")});
    return total ? 'f' : 'u';
}

START_TEST(clauses_have_three_values) {
    static const char ROW[] = "{'n':1.0,'s':'a😀\\n','z':null,'l':[1,'x',null,[2]],'b':true,"
                              "'big':9007199254740993}";
    static const char *const CASES[][2] = {
        {"t", "['eq','n',1]"},
        {"f", "['eq','n','1']"},
        {"t", "['ne','l',1]"},
        {"u", "['eq','z',1]"},
        {"u", "['ne','missing',1]"},
        {"u", "['eq','n',null]"},
        {"u", "['gt','n','0']"},
        {"u", "['lt','l',1]"},
        {"t", "['gte','n',1]"},
        {"f", "['lt','n',1]"},
        {"t", "['lte','n',2]"},
        {"t", "['gt','b',false]"},
        {"t", "['gt','s','a\\uffff']"},
        {"f", "['eq','big',9007199254740992]"},
        {"t", "['eq','l.1','x']"},
        {"t", "['in','n',[null,'1',3,1]]"},
        {"u", "['in','n',[2,null]]"},
        {"f", "['in','n',[]]"},
        {"u", "['in','z',[]]"},
        {"f", "['in','l',[1]]"},
        {"t", "['contains','l','x']"},
        {"f", "['contains','l',2]"},
        {"u", "['contains','l',null]"},
        {"t", "['contains','s','']"},
        {"t", "['contains','s','\\ude00\\n']"},
        {"f", "['contains','s','n']"},
        {"f", "['contains','n',1]"},
        {"t", "['search','s','Á']"},
        {"f", "['search','l','x']"},
        {"u", "['search','z','x']"},
        {"t", "['isNull','missing']"},
        {"f", "['isNull','l']"},
        {"t", "['and']"},
        {"f", "['or']"},
        {"u", "['and',['and'],['eq','z',1]]"},
        {"f", "['and',['eq','z',1],['or']]"},
        {"t", "['or',['eq','z',1],['not',['or']]]"},
        {"u", "['or',['eq','z',1],['or']]"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        ck_assert_msg(truth(ROW, CASES[i][1]) == CASES[i][0][0], "%s", CASES[i][1]);
    }
}
END_TEST

START_TEST(order_is_stable_with_nulls_first) {
    struct slice rows = json("[[{}],['a'],[2],[null,1],[[]],[true],[],[2.0],[-1]]");
    assert_text(run(rows, NULL, (struct query){.order_by = json("[['0']]")}),
                "[[null,1],[],[true],[-1],[2],[2.0],['a'],[{}],[[]]]");
    assert_text(run(rows, NULL, (struct query){.order_by = json("[['0','desc'],['1','asc']]")}),
                "[[],[null,1],[{}],[[]],['a'],[2],[2.0],[-1],[true]]");
}
END_TEST

START_TEST(offset_limit_one_and_select_apply_after_counting) {
    struct slice rows = repeated("[", "{'id':#,'a':{'b':1,'c':2}}", 500, "]");
    struct query query = {.where = json("['gte','id',100]"),
                          .select = json("['id','a.c','x']"),
                          .offset = 7,
                          .limit = 2};
    assert_text(run(rows, NULL, query), "[{'id':107,'a':{'c':2}},{'id':108,'a':{'c':2}}]");
    ck_assert_uint_eq(total, 400);
    query.order_by = json("[['a.b'],['id','desc']]");
    query.one = true;
    assert_text(run(rows, NULL, query), "{'id':492,'a':{'c':2}}");
    query.order_by = json("[['a.b']]");
    assert_text(run(rows, NULL, query), "{'id':107,'a':{'c':2}}");
    query.offset = UINT64_MAX;
    assert_text(run(rows, NULL, query), "null");
    ck_assert_uint_eq(total, 400);
}
END_TEST

START_TEST(the_key_index_gives_what_a_scan_gives) {
    static const char *const CLAUSES[] = {"['eq','id',7.0]",
                                          "['eq','id','7']",
                                          "['eq','id',null]",
                                          "['in','id',[9,3,9.0,null,true,99]]",
                                          "['and',['gt','id',3],['and',['in','id',[2,5,4]]]]",
                                          "['or',['eq','id',1],['eq','id',2]]",
                                          "['not',['eq','id',1]]",
                                          "['in','id',[]]"};
    struct slice rows = repeated("[", "{'id':#}", 20, "]");
    for (size_t i = 0; i < COUNT_OF(CLAUSES); i++) {
        struct query query = {.where = json(CLAUSES[i])};
        struct slice scanned = run(rows, NULL, query);
        ck_assert(scanned.data && slice_equals(run(rows, "['id']", query), scanned));
    }
}
END_TEST

START_TEST(the_keys_of_the_result_are_listed) {
    AUTO_ROWSET(rows);
    rows = rowset_from_text(&memory, json("[{'id':'a'},{'id':2},{'id':'c'}]"), json("['id']"), NULL,
                            &fault);
    struct query query = {.order_by = json("[['id','desc']]"), .offset = 1, .limit = 5};
    struct query_result result = {0};
    struct query_run *running = query_start(&query, rows, &result, &fault);
    ck_assert_int_eq(query_advance(running, &(int64_t){INT64_MAX}, &fault), QUERY_FINISHED);
    assert_text(buffer_slice(&result.keys), "['a',2]");
    query_free(running);
    buffer_free(&result.data);
    buffer_free(&result.keys);
}
END_TEST

START_TEST(a_bad_clause_is_named) {
    static const char *const CASES[][4] = {
        {"where: a clause is an array", "{}"},
        {"where: a clause starts with", "[]"},
        {"where[2][1]: unknown operator 'like'", "['and',['or'],['not',['like','a',1]]]"},
        {"where[1]: a clause is an array", "['or',1]"},
        {"where[1]: a clause starts", "['or',[]]"},
        {"expected ['eq', path, literal]", "['eq','a']"},
        {"expected ['isNull', path]", "['isNull','a',1]"},
        {"where: expected ['not', clause]", "['not',['or'],['or']]"},
        {"expected ['not'", "['not']"},
        {"'gt' takes a string, number, boolean or null, not an array", "['gt','a',[]]"},
        {"'in' takes an array", "['in','a',1]"},
        {"item 1 is an object", "['in','a',[1,{}]]"},
        {"'eq': a path is", "['eq',1,1]"},
        {"orderBy: expected a list", NULL, "'a'"},
        {"orderBy[0]: expected [path", NULL, "['a','asc']"},
        {"orderBy[1]: the direction is 'asc' or 'desc', not 'DESC'", NULL, "[['a'],['b','DESC']]"},
        {"select: item 0", NULL, NULL, "[1]"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct query query = {
            .where = json(CASES[i][1]), .order_by = json(CASES[i][2]), .select = json(CASES[i][3])};
        ck_assert_ptr_null(run(json("[]"), NULL, query).data);
        assert_fault(&fault, FAULT_INVALID_ARGUMENT, CASES[i][0]);
    }
}
END_TEST

static void assert_too_large(struct slice rows, struct query query, const char *part) {
    ck_assert_ptr_null(run(rows, NULL, query).data);
    assert_fault(&fault, FAULT_TOO_LARGE, part);
}

START_TEST(size_and_work_are_limited) {
    struct slice row = json("[{'254':1}]");
    struct query widest = {.where = repeated("['or',", "['eq','#',1]", QUERY_MAX_CLAUSES - 1, "]"),
                           .order_by = repeated("[", "['s#']", QUERY_MAX_SORT_KEYS, "]")};
    assert_text(run(row, NULL, widest), "[{'254':1}]");
    assert_too_large(row,
                     (struct query){.where = repeated("['or',", "['or']", QUERY_MAX_CLAUSES, "]")},
                     "256 clauses");
    assert_too_large(
        row, (struct query){.where = repeated("['in','a',[", "#", QUERY_MAX_IN_ITEMS + 1, "]]")},
        "65536 items");
    assert_too_large(
        row, (struct query){.order_by = repeated("[", "['a']", QUERY_MAX_SORT_KEYS + 1, "]")},
        "16 sort keys");

    assert_too_large(repeated("[{'s':'", "padding", 200000, "'}]"), widest, "more work than");
    assert_too_large(repeated("[", "0", 20000, "]"), widest, "more work than");
    struct slice many = repeated("[", "0", QUERY_MAX_SORT_VALUES / QUERY_MAX_SORT_KEYS + 1, "]");
    assert_too_large(many, (struct query){.order_by = widest.order_by}, "give a limit");
    assert_text(run(many, NULL, (struct query){.order_by = widest.order_by, .limit = 2}), "[0,0]");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, clauses_have_three_values);
    tcase_add_test(tests, order_is_stable_with_nulls_first);
    tcase_add_test(tests, offset_limit_one_and_select_apply_after_counting);
    tcase_add_test(tests, the_key_index_gives_what_a_scan_gives);
    tcase_add_test(tests, the_keys_of_the_result_are_listed);
    tcase_add_test(tests, a_bad_clause_is_named);
    tcase_add_test(tests, size_and_work_are_limited);
}
