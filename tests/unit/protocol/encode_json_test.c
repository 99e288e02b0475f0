#include "protocol/encode.h"
#include "protocol/scan.h"
#include "tests/unit/suite.h"

#include <stdlib.h>

/* Encodes from an allocation of the exact size, so that ASan sees any read past the end. */
static bool encode_exact(struct buffer *out, struct slice text, struct fault *fault) {
    char *copy = malloc(text.size ? text.size : 1);
    memcpy(copy, text.data, text.size);
    bool encoded = encode_json(out, (struct slice){copy, text.size}, fault);
    free(copy);
    return encoded;
}

static const char *const ACCEPTED[][2] = {
    {" { \"z\" : 1 ,\r\n\t\"a\" : [ ] , \"z\" : { } } ", "{\"z\":1,\"a\":[],\"z\":{}}"},
    {"[19.990, -0, 1E+2, 12345678901234567890]", "[19.990,-0,1E+2,12345678901234567890]"},
    {"\" a \\ud83d \\/ \\u0000 \x7f\"", "\" a \\ud83d \\/ \\u0000 \x7f\""},
    {"{\"</script>\":\"<!--<\"}", "{\"\\u003c/script>\":\"\\u003c!--\\u003c\"}"},
    {"\"\\\\<\"", "\"\\\\\\u003c\""},
    {"\"é\u2027\u2028\u2029\u2030<😀\"", "\"é\u2027\\u2028\\u2029\u2030\\u003c😀\""},
    {"[true,false,null]", "[true,false,null]"},
    {"0", "0"},
};

START_TEST(keeps_spelling_and_makes_text_script_safe) {
    AUTO_BUFFER(out);
    struct fault fault;
    buffer_append_byte(&out, '=');
    ck_assert_msg(encode_exact(&out, slice_of(ACCEPTED[_i][0]), &fault), "%s", fault.message);
    buffer_append_byte(&out, '\0');
    ck_assert_int_eq(out.data[0], '=');
    ck_assert_str_eq(out.data + 1, ACCEPTED[_i][1]);
}
END_TEST

static const char *const REFUSED[][2] = {
    {"", "expected a value, but the text ends at line 1, column 1"},
    {"\"\\<\"", "an unknown escape in a string at line 1, column 2"},
    {"\"\\\u2028\"", "an unknown escape in a string at line 1, column 2"},
    {"\"\\u00<0\"", "\\u needs four hex digits at line 1, column 2"},
    {"[1,\r\n\"é😀\" 2]", "expected ',' or ']' at line 2, column 6"},
    {"{\r\"a\":1,\n\n}",
     "expected a key in double quotes at line 4, column 1: JSON has no trailing commas"},
    {"{\"a\" 1}", "expected ':' at line 1, column 6"},
    {"{\"a\":1]", "expected ',' or '}' at line 1, column 7"},
    {"[1,]", "expected a value at line 1, column 4: JSON has no trailing commas"},
    {"[01]", "a number with a leading zero at line 1, column 2"},
    {"1.e3", "expected a digit at line 1, column 3"},
    {"[\"abc", "a string that is never closed at line 1, column 2"},
    {"\"a\nb\"", "a line break or control character in a string at line 1, column 3"},
    {"\"\xed\xa0\x80\"", "invalid UTF-8 at line 1, column 2"},
    {"\"\xc0\xbc\"", "invalid UTF-8 at line 1, column 2"},
    {"\"\xe2\x80", "invalid UTF-8 at line 1, column 2"},
    {"1 2", "more text after the value at line 1, column 3"},
    {"NaN", "expected a value at line 1, column 1: JSON has no NaN"},
    {"[1 // one\n]", "expected ',' or ']' at line 1, column 4: JSON has no comments"},
    {"{\"a\":}", "expected a value at line 1, column 6"},
};

START_TEST(names_the_cause_line_and_column) {
    AUTO_BUFFER(out);
    struct fault fault;
    ck_assert(!encode_exact(&out, slice_of(REFUSED[_i][0]), &fault));
    ck_assert_int_eq(fault.code, FAULT_INVALID_VALUE);
    ck_assert_str_eq(fault.message, REFUSED[_i][1]);
}
END_TEST

START_TEST(refuses_every_truncation_and_a_trailing_nul) {
    struct slice text =
        SLICE("{\"a\": [-1.5e+3, true, false, null], \"\\u00e9\\n\": \"<\u2028😀\"}");
    for (size_t size = 0; size <= text.size + 1; size++) {
        AUTO_BUFFER(out);
        struct fault fault;
        ck_assert_int_eq(encode_exact(&out, (struct slice){text.data, size}, &fault),
                         size == text.size);
    }
}
END_TEST

START_TEST(nests_512_deep_and_no_more) {
    size_t depth = ENCODE_MAX_DEPTH + (size_t)_i;
    AUTO_BUFFER(text);
    for (size_t i = 0; i < depth; i++) {
        buffer_append(&text, i % 2 ? SLICE("[") : SLICE("{\"k\":"));
    }
    buffer_append_byte(&text, '1');
    for (size_t i = depth; i-- > 0;) {
        buffer_append_byte(&text, i % 2 ? ']' : '}');
    }
    AUTO_BUFFER(out);
    struct fault fault = {0};
    ck_assert_int_eq(encode_exact(&out, buffer_slice(&text), &fault), _i == 0);
    ck_assert_int_eq(fault.code, _i == 0 ? FAULT_NONE : FAULT_TOO_LARGE);
}
END_TEST

START_TEST(reserves_in_proportion_to_the_output) {
    const size_t length = 100000;
    AUTO_BUFFER(text);
    buffer_append_byte(&text, '"');
    for (size_t i = 0; i < length; i++) {
        buffer_append_byte(&text, _i ? '<' : 'a');
    }
    buffer_append_byte(&text, '"');
    AUTO_BUFFER(out);
    struct fault fault;
    ck_assert(encode_exact(&out, buffer_slice(&text), &fault));
    ck_assert_uint_eq(out.size, 2 + length * (_i ? 6 : 1));
    ck_assert_uint_le(out.capacity, _i ? out.size * 8 / 5 : out.size);
}
END_TEST

START_TEST(vector_scan_equals_its_scalar_twin) {
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        size_t size = 1 + random_below(&seed, 80);
        char *text = malloc(size);
        for (size_t i = 0; i < size; i++) {
            text[i] = (char)(random_below(&seed, 24) ? 'a' : random_below(&seed, 256));
        }
        const char *start = text + random_below(&seed, size);
        if (scan_plain(start, text + size) != scan_plain_scalar(start, text + size)) {
            ck_abort_msg("the scans differ in round %d", round);
        }
        free(text);
    }
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, keeps_spelling_and_makes_text_script_safe, 0, COUNT_OF(ACCEPTED));
    tcase_add_loop_test(tests, names_the_cause_line_and_column, 0, COUNT_OF(REFUSED));
    tcase_add_test(tests, refuses_every_truncation_and_a_trailing_nul);
    tcase_add_loop_test(tests, nests_512_deep_and_no_more, 0, 2);
    tcase_add_loop_test(tests, reserves_in_proportion_to_the_output, 0, 2);
    tcase_add_test(tests, vector_scan_equals_its_scalar_twin);
}
