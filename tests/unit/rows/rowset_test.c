#include "daemon/rows/rowset.h"
#include "daemon/rows/scalar.h"
#include "text.h"

#include <stdio.h>

static struct fault fault;

static struct memory memory;

#define AUTO_ROWS(name) __attribute__((cleanup(rowset_clear))) struct rowset *name

static struct rowset *indexed(const char *text, const char *key_path) {
    return rowset_from_text(&memory, json(text), json(key_path), NULL, &fault);
}

static struct rowset *from_entries(const char *entries) {
    return rowset_from_entries(&memory, json(entries), &fault);
}

static struct rowset *upserted(const struct rowset *base, const struct rowset *changes) {
    return rowset_upsert(base, changes, &fault);
}

static struct rowset *without(const struct rowset *base, const char *keys) {
    return rowset_remove(base, json(keys), &fault);
}

static struct slice text_of(const struct rowset *rows) {
    return blob_slice(rowset_chunk(rows, 0).text);
}

static struct slice row_at(const struct rowset *rows, size_t position) {
    return rowset_row(rows, position, &(size_t){0}).text;
}

static void assert_entries(const struct rowset *rows, const char *redacted, const char *expected) {
    AUTO_BUFFER(out);
    ck_assert(rowset_write_chunk_entries(&out, rows, 0, json(redacted), true, &fault));
    assert_text(buffer_slice(&out), expected);
}

static int compare(const char *a, const char *b) {
    struct scalar first = scalar_read(json(a));
    struct scalar second = scalar_read(json(b));
    int order = scalar_compare(&first, &second);
    return (order > 0) - (order < 0);
}

START_TEST(values_have_one_order) {
    static const char *const ASCENDING[] = {"null",
                                            "false",
                                            "true",
                                            "-1e999",
                                            "-9007199254740993",
                                            "-9007199254740992",
                                            "-1.5",
                                            "0",
                                            "5e-324",
                                            "0.1",
                                            "1",
                                            "9007199254740991",
                                            "9007199254740992",
                                            "9007199254740993",
                                            "12345678901234567890",
                                            "12345678901234567891",
                                            "1e998",
                                            "1e99999999999999999999",
                                            "''",
                                            "'\\u0000'",
                                            "'1'",
                                            "'12345678'",
                                            "'12345678 '",
                                            "'1234567é'",
                                            "'1234567\\u00ea'",
                                            "[]"};
    for (size_t i = 0; i < COUNT_OF(ASCENDING); i++) {
        for (size_t j = 0; j < COUNT_OF(ASCENDING); j++) {
            ck_assert_msg(compare(ASCENDING[i], ASCENDING[j]) == (i > j) - (i < j), "%s and %s",
                          ASCENDING[i], ASCENDING[j]);
        }
    }
}
END_TEST

START_TEST(numbers_round_as_strtod_does) {
    uint64_t seed = 3;
    for (int round = 0; round < 20000; round++) {
        char spelled[64];
        char exact[64];
        int size =
            snprintf(spelled, sizeof spelled, "%llu.%0*llu",
                     (unsigned long long)random_below(&seed, 1U << random_below(&seed, 30)),
                     (int)random_below(&seed, 12),
                     (unsigned long long)random_below(&seed, 1ULL << random_below(&seed, 60)));
        if (round % 3 == 0) {
            snprintf(spelled + size, sizeof spelled - size, "E%+d",
                     5 - (int)random_below(&seed, 340));
        }
        snprintf(exact, sizeof exact, "%.17e", strtod(spelled, NULL));
        ck_assert_msg(compare(spelled, exact) == 0, "%s is not %s", spelled, exact);
    }
}
END_TEST

START_TEST(keys_are_equal_by_value) {
    static const char *const SAME[][2] = {
        {"1", "1.0"},
        {"100", "1E+2"},
        {"0", "-0.0"},
        {"'a'", "'\\u0061'"},
        {"'😀'", "'\\ud83d\\ude00'"},
        {"100000000000000000000000", "1e23"},
        {"12345678901234567890", "0.01234567890123456789e21"},
        {"9007199254740993", "900719925474099.30e1"},
    };
    for (size_t i = 0; i < COUNT_OF(SAME); i++) {
        char text[200];
        snprintf(text, sizeof text, "[{'id':'x'},{'id':%s},{'id':%s}]", SAME[i][0], SAME[i][1]);
        ck_assert_ptr_null(indexed(text, "['id']"));
        assert_fault(&fault, FAULT_INVALID_VALUE, "row 2 repeats the key of row 1");
    }
    AUTO_ROWS(rows) = indexed(
        "[{'id':1},{'id':'1'},{'id':9007199254740992},{'id':0,'\\u0069d':9007199254740993}]",
        "['id']");
    size_t position;
    ck_assert(rowset_find(rows, json("'1'"), &position) && position == 1);
    ck_assert(rowset_find(rows, json("9007199254740993"), &position) && position == 3);
    ck_assert(!rowset_find(rows, json("0"), &position));
    ck_assert(!rowset_find(rows, json("null"), &position));
}
END_TEST

START_TEST(bad_rows_are_named) {
    static const char *const ROWS[][2] = {
        {"{}", "rows must be an array, not an object"},
        {"[{'id':1},{}]", "row 1, at 'id': the key is missing"},
        {"[7]", "row 0, at 'id': the key is missing"},
        {"[{'id':null}]", "the key is null"},
        {"[{'id':[1]}]", "the key is an array"},
    };
    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        ck_assert_ptr_null(indexed(ROWS[i][0], "['id']"));
        assert_fault(&fault, FAULT_INVALID_VALUE, ROWS[i][1]);
    }
    static const char *const ENTRIES[][2] = {
        {"1", "entries must be an array"},
        {"[[]]", "row 0: an entry is"},
        {"[{'value':1}]", "row 0: the key is missing"},
        {"[{'key':1}]", "row 0: the value is missing"},
        {"[{'key':1,'value':1,'meta':1}]", "has no 'meta'"},
        {"[{'key':1,'value':1},{'key':1,'value':2}]", "row 1 repeats"},
    };
    for (size_t i = 0; i < COUNT_OF(ENTRIES); i++) {
        ck_assert_ptr_null(from_entries(ENTRIES[i][0]));
        assert_fault(&fault, FAULT_INVALID_VALUE, ENTRIES[i][1]);
    }
}
END_TEST

START_TEST(a_key_is_limited_by_its_decoded_size) {
    struct rowset *longest = rowset_from_text(&memory, repeated("[['", "\\u0061", 2048, "b']]"),
                                              json("['0']"), NULL, &fault);
    ck_assert_ptr_nonnull(longest);
    rowset_clear(&longest);
    ck_assert_ptr_null(rowset_from_text(&memory, repeated("[['", "a", 2048, "bc']]"), json("['0']"),
                                        NULL, &fault));
    assert_fault(&fault, FAULT_TOO_LARGE, "over 4096 bytes");
}
END_TEST

START_TEST(rows_without_keys_are_keyed_by_position) {
    AUTO_ROWS(rows) = indexed("[1,'],',{}]", NULL);
    ck_assert(!rowset_is_keyed(rows));
    assert_text(row_at(rows, 1), "'],'");
    assert_text(row_at(rows, 2), "{}");
    assert_entries(rows, NULL, "[{'key':0,'value':1},{'key':1,'value':'],'},{'key':2,'value':{}}]");
    AUTO_ROWS(empty) = indexed("[]", "['id']");
    ck_assert(rowset_is_keyed(empty) && rowset_count(empty) == 0);
}
END_TEST

START_TEST(upserts_and_removals_keep_the_order) {
    AUTO_ROWS(base) = indexed("[{'id':1},{'id':2},{'id':3}]", "['id']");
    AUTO_ROWS(changes) = indexed("[{'id':9},{'id':2.0,'x':1}]", "['id']");
    AUTO_ROWS(merged) = upserted(base, changes);
    assert_text(text_of(merged), "[{'id':1},{'id':2.0,'x':1},{'id':3},{'id':9}]");
    assert_text(row_at(merged, 3), "{'id':9}");
    AUTO_ROWS(fewer) = without(merged, "[1,'3',9,9,77]");
    AUTO_ROWS(expected) = indexed("[{'id':2.0,'x':1},{'id':3}]", "['id']");
    ck_assert(slice_equals(text_of(fewer), text_of(expected)) && rowset_equals(fewer, expected));
    AUTO_ROWS(none) = without(fewer, "[2,3]");
    assert_text(text_of(none), "[]");
    assert_text(rowset_key_path(none), "['id']");

    ck_assert_ptr_null(without(base, "[1,null]"));
    assert_fault(&fault, FAULT_INVALID_VALUE, "item 1 of keys: the key is null");
    AUTO_ROWS(other) = indexed("[{'sku':1}]", "['sku']");
    ck_assert_ptr_null(upserted(base, other));
    assert_fault(&fault, FAULT_INVALID_ARGUMENT, "keyed by 'id', not by 'sku'");
}
END_TEST

START_TEST(a_key_path_stays_only_while_it_leads_to_every_key) {
    AUTO_ROWS(base) = indexed("[{'id':1}]", "['id']");
    AUTO_ROWS(agreeing) = from_entries("[{'metadata':[0],'value':{'id':1},'key':1}]");
    AUTO_ROWS(kept) = upserted(base, agreeing);
    assert_text(rowset_key_path(kept), "['id']");
    assert_entries(kept, NULL, "[{'key':1,'value':{'id':1},'metadata':[0]}]");
    ck_assert(!rowset_equals(base, kept));

    AUTO_ROWS(differing) = from_entries("[{'key':'k','value':{'id':1}}]");
    AUTO_ROWS(lost) = upserted(base, differing);
    assert_text(rowset_key_path(lost), NULL);
    ck_assert_uint_eq(rowset_count(lost), 2);
}
END_TEST

START_TEST(a_hidden_field_never_ships_as_a_key) {
    AUTO_BUFFER(out);
    AUTO_ROWS(by_path) = indexed("[{'id':'a','b':'a'}]", "['id']");
    assert_entries(by_path, "[{'id':'a'}]", "[{'key':'a','value':{'id':'a'}}]");
    ck_assert(!rowset_write_chunk_entries(&out, by_path, 0, json("[{'b':'a'}]"), true, &fault));
    assert_fault(&fault, FAULT_INVALID_ARGUMENT, "the key of row 0");

    AUTO_ROWS(computed) = from_entries("[{'key':'a','value':{'a':1,'in':['a']}}]");
    assert_entries(computed, "[{'in':['a']}]", "[{'key':'a','value':{'in':['a']}}]");
    ck_assert(!rowset_write_chunk_entries(&out, computed, 0, json("[{'a':1}]"), true, &fault));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, values_have_one_order);
    tcase_add_test(tests, numbers_round_as_strtod_does);
    tcase_add_test(tests, keys_are_equal_by_value);
    tcase_add_test(tests, bad_rows_are_named);
    tcase_add_test(tests, a_key_is_limited_by_its_decoded_size);
    tcase_add_test(tests, rows_without_keys_are_keyed_by_position);
    tcase_add_test(tests, upserts_and_removals_keep_the_order);
    tcase_add_test(tests, a_key_path_stays_only_while_it_leads_to_every_key);
    tcase_add_test(tests, a_hidden_field_never_ships_as_a_key);
}
