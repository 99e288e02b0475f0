#include "protocol/walk/blocks.h"
#include "protocol/walk/path.h"
#include "protocol/walk/walk.h"
#include "text.h"

START_TEST(the_vector_classifier_equals_its_portable_twin) {
    static const char COMMON[] = "\"\\[]{},;=[a";
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        char block[BLOCK_SIZE];
        for (size_t i = 0; i < sizeof block; i++) {
            block[i] = (char)(round % 2 ? (char)random_below(&seed, 256)
                                        : COMMON[random_below(&seed, sizeof COMMON)]);
        }
        struct block_bits vector = block_classify(block, block[0]);
        struct block_bits portable = block_classify_portable(block, block[0]);
        if (memcmp(&vector, &portable, sizeof vector) != 0) {
            ck_abort_msg("round %d differs", round);
        }
    }
}
END_TEST

static void write_string(struct buffer *out, uint64_t *seed) {
    static const char *const PIECES[] = {
        "\\\\",        "\\\"",         "]", "}", "[", "{", ",", ":", "k", "\\\\\\\\", "é",
        ",\\\"k\\\":", "0123456789abc"};
    buffer_append_byte(out, '"');
    for (uint64_t left = random_below(seed, 12); left; left--) {
        buffer_append(out, slice_of(PIECES[random_below(seed, COUNT_OF(PIECES))]));
    }
    buffer_append_byte(out, '"');
}

static void write_value(struct buffer *out, uint64_t *seed, int depth) {
    uint64_t kind = random_below(seed, depth ? 6 : 3);
    if (kind == 0) {
        buffer_append(out, random_below(seed, 2) ? SLICE("-1.5e3") : SLICE("null"));
    } else if (kind < 3) {
        write_string(out, seed);
    } else {
        buffer_append_byte(out, kind == 3 ? '[' : '{');
        for (uint64_t left = random_below(seed, 4); left; left--) {
            buffer_append(out, kind == 3 ? SLICE("") : SLICE("\"k\":"));
            write_value(out, seed, depth - 1);
            buffer_append(out, left > 1 ? SLICE(",") : SLICE(""));
        }
        buffer_append_byte(out, kind == 3 ? ']' : '}');
    }
}

/* The generator knows where it put each value, wherever the blocks' edges fall. */
START_TEST(members_are_found_where_they_were_written) {
    static const char *const KEYS[] = {"\"k\"", "\"\\u006b\"", "\"kk\"",
                                       "\"\"",  "\"j\"",       "\"k\\\"\""};
    uint64_t seed = 2;
    for (int round = 0; round < 5000; round++) {
        AUTO_BUFFER(built);
        size_t starts[8];
        size_t ends[8];
        size_t count = random_below(&seed, COUNT_OF(starts));
        size_t last_k = count;
        buffer_append_byte(&built, '{');
        for (size_t i = 0; i < count; i++) {
            uint64_t key = random_below(&seed, COUNT_OF(KEYS));
            last_k = key < 2 ? i : last_k;
            buffer_printf(&built, "%s%s:", i ? "," : "", KEYS[key]);
            starts[i] = built.size;
            write_value(&built, &seed, 4);
            ends[i] = built.size;
        }
        buffer_append_byte(&built, '}');
        struct slice text = exact_copy(buffer_slice(&built));

        struct walk walk = walk_open(text);
        struct slice key;
        struct slice value;
        for (size_t i = 0; i < count; i++) {
            ck_assert(walk_member(&walk, &key, &value) && value.data == text.data + starts[i] &&
                      value.size == ends[i] - starts[i]);
        }
        ck_assert(!walk_member(&walk, &key, &value));

        const char *after = NULL;
        struct slice path = round % 2 ? SLICE("[\"k\"]") : SLICE("[\"\\u006B\"]");
        value = path_find_within(text.data, text.data + text.size, path, &after);
        ck_assert_ptr_eq(value.data, last_k < count ? text.data + starts[last_k] : NULL);
        ck_assert_ptr_eq(after, text.data + text.size);
    }
}
END_TEST

START_TEST(strings_decode_and_order_by_code_point) {
    AUTO_BUFFER(out);
    walk_decode_string(&out, json("'a\\n\\/\\u00E9\\ud83d\\ude00\\ud83d!é'"));
    assert_text(buffer_slice(&out), "a\n/é😀\xed\xa0\xbd!é");

    static const char *const ASCENDING[] = {"''",
                                            "'\\u0000'",
                                            "' '",
                                            "'\\''",
                                            "'a'",
                                            "'a '",
                                            "'\\u0061b'",
                                            "'é'",
                                            "'\\ud83d'",
                                            "'\\uffff'",
                                            "'\\ud83d\\ude00'",
                                            "'😁'"};
    for (size_t i = 0; i < COUNT_OF(ASCENDING); i++) {
        for (size_t j = 0; j < COUNT_OF(ASCENDING); j++) {
            int order = walk_compare_strings(json(ASCENDING[i]).data, json(ASCENDING[j]).data);
            ck_assert_int_eq((order > 0) - (order < 0), (i > j) - (i < j));
        }
    }
    ck_assert_int_eq(walk_compare_strings(json("'😀'").data, json("'\\uD83D\\ude00'").data), 0);
}
END_TEST

START_TEST(equal_paths_normalize_to_equal_bytes) {
    AUTO_BUFFER(out);
    struct fault fault;
    ck_assert(path_list_normalize(
        &out, json("['a.b','\\u0061\\u002eb',['a.b','',0],'\\u003C\\n\\'\\u00e9\\uD83D']"),
        &fault));
    assert_text(buffer_slice(&out),
                "[['a','b'],['a','b'],['a.b','','0'],['\\u003c\\u000a\\'é\\ud83d']]");
    ck_assert_str_eq(path_quote(json("['a','\\u001b']")).text, "\"a.\\u001b\"");
    ck_assert_ptr_nonnull(strstr(path_quote(repeated("[", "'😀😀😀'", 30, "]")).text, "..."));
}
END_TEST

START_TEST(bad_paths_are_refused) {
    static const char *const CASES[][2] = {
        {"'a'", "a list of paths, not a string"},
        {"['a','']", "item 1: the path '' has an empty"},
        {"['a..b']", "empty part"},
        {"['a.']", "empty part"},
        {"['.a']", "empty part"},
        {"[[]]", "at least one key"},
        {"[['a',-1]]", "key 1 of the path is a number"},
        {"[null]", "not null"},
    };
    AUTO_BUFFER(out);
    struct fault fault;
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        ck_assert(!path_list_normalize(&out, json(CASES[i][0]), &fault));
        assert_fault(&fault, FAULT_INVALID_ARGUMENT, CASES[i][1]);
    }
    ck_assert(path_normalize(&out, repeated("[", "'a'", PATH_MAX_KEYS, "]"), &fault));
    ck_assert(!path_normalize(&out, repeated("[", "'a'", PATH_MAX_KEYS + 1, "]"), &fault));
    assert_fault(&fault, FAULT_TOO_LARGE, "32 keys");
    ck_assert(!path_normalize(&out, repeated("'", "a", PATH_MAX_BYTES, "'"), &fault));
    assert_fault(&fault, FAULT_TOO_LARGE, "4096 bytes");
    ck_assert(
        !path_list_normalize(&out, repeated("[", "'a'", PATH_LIST_MAX_PATHS + 1, "]"), &fault));
    assert_fault(&fault, FAULT_TOO_LARGE, "1024 paths");
}
END_TEST

START_TEST(paths_find_members_and_indexes) {
    struct slice value = json("{'a':{'b':1},'t':[5,{'x':'y'}],'s':'abc','a':{'c':2}}");
    static const char *const CASES[][2] = {
        {"['a','c']", "2"},           {"['a','b']", NULL},      {"['t','0']", "5"},
        {"['t','1','x']", "'y'"},     {"['t','2']", NULL},      {"['t','01']", NULL},
        {"['t','']", NULL},           {"['t','length']", NULL}, {"['s','0']", NULL},
        {"['t','4294967296']", NULL}, {"['x']", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_text(path_find(value, json(CASES[i][0])), CASES[i][1]);
    }
    assert_text(path_find(json("7"), json("['a']")), NULL);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_vector_classifier_equals_its_portable_twin);
    tcase_add_test(tests, members_are_found_where_they_were_written);
    tcase_add_test(tests, strings_decode_and_order_by_code_point);
    tcase_add_test(tests, equal_paths_normalize_to_equal_bytes);
    tcase_add_test(tests, bad_paths_are_refused);
    tcase_add_test(tests, paths_find_members_and_indexes);
}
