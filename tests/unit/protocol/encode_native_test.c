#include "protocol/encode.h"
#include "tests/unit/suite.h"

/* Octal escapes end by themselves, where hex ones would swallow a following letter. */
static const char *const ACCEPTED[][2] = {
    {"\x93\xc0\xc2\xc3", "[null,false,true]"},
    {"\x82\241z\x90\241a\x80", "{\"z\":[],\"a\":{}}"},
    {"\xcf\xff\xff\xff\xff\xff\xff\xff\xff", "18446744073709551615"},
    {"\xd3\x80\0\0\0\0\0\0\0", "-9223372036854775808"},
    {"\x94\xff\xe0\xd0\x7f\xd1\xff\x7f", "[-1,-32,127,-129]"},
    {"\xcb\x80\0\0\0\0\0\0\0", "-0"},
    {"\xcb\x40\x33\xfd\x70\xa3\xd7\x0a\x3d", "19.99"},
    {"\xca\x41\x9f\xeb\x85", "19.989999771118164"},
    {"\xd6\xff\xff\xff\xff\xff", "\"2106-02-07T06:28:15.000Z\""},
    {"\x81\xa2\\<\xa7\"\n\0\x1f\u2028", "{\"\\\\\\u003c\":\"\\\"\\n\\u0000\\u001f\\u2028\"}"},
    {"\x92\xc4\x0b [1.0,\"<\"] \x01", "[[1.0,\"\\u003c\"],1]"},
};

START_TEST(converts_native_values) {
    AUTO_BUFFER(out);
    struct fault fault;
    ck_assert_msg(encode_native(&out, ACCEPTED[_i][0], &fault), "%s", fault.message);
    buffer_append_byte(&out, '\0');
    ck_assert_str_eq(out.data, ACCEPTED[_i][1]);
}
END_TEST

static const char *const REFUSED[][2] = {
    {"\x92\x01\x81\241a\x81\245price\xca\x7f\xc0\0\0", "at [1].a.price: NaN has no JSON form"},
    {"\x81\243a\033b\xca\xff\x80\0\0", "at [\"a\\u001bb\"]: an infinity has no JSON form"},
    {"\x91\x81\xc4\x03\"a\"\x01", "at [0]: a map key must be a string, not bin"},
    {"\x81\x01\x01", "a map key must be a string, not an integer"},
    {"\x81\xa1\xff\x01", "invalid UTF-8 in a map key"},
    {"\x91\xa2\xe2\x80", "at [0]: invalid UTF-8 in a string"},
    {"\xd4\x05\0", "extension type 5 has no JSON form"},
    {"\xd4\xff\0", "a malformed timestamp"},
    {"\xd7\xff\xff\xff\xff\xff\0\0\0\0", "a malformed timestamp"},
    {"\xc7\x0c\xff\0\0\0\0\x80\0\0\0\0\0\0\0", "a timestamp outside the range of a Date"},
    {"\x81\241k\xc4\0031,2", "at k: more text after the value at line 1, column 2"},
    {"\x91\xc4\0", "at [0]: expected a value, but the text ends at line 1, column 1"},
};

START_TEST(names_the_path_of_a_bad_part) {
    AUTO_BUFFER(out);
    struct fault fault;
    ck_assert(!encode_native(&out, REFUSED[_i][0], &fault));
    ck_assert_int_eq(fault.code, FAULT_INVALID_VALUE);
    ck_assert_str_eq(fault.message, REFUSED[_i][1]);
}
END_TEST

static enum fault_code encode_nested(size_t native_depth, size_t text_depth) {
    AUTO_BUFFER(item);
    for (size_t i = 0; i < native_depth; i++) {
        buffer_append(&item, SLICE("\x91"));
    }
    size_t size = 2 * text_depth + 1;
    buffer_append(&item, (struct slice){(char[]){'\xc5', (char)(size >> 8), (char)size}, 3});
    for (size_t i = 0; i < size; i++) {
        buffer_append(&item, i < text_depth   ? SLICE("[")
                             : i > text_depth ? SLICE("]")
                                              : SLICE("1"));
    }
    AUTO_BUFFER(out);
    struct fault fault = {0};
    if (!encode_native(&out, item.data, &fault)) {
        ck_assert_ptr_nonnull(strstr(fault.message, "more than 512 deep"));
    }
    return fault.code;
}

START_TEST(native_and_text_nesting_share_one_limit) {
    static const size_t NATIVE_DEPTHS[] = {0, 1, 30, 511, 512};
    size_t native = NATIVE_DEPTHS[_i];
    ck_assert_int_eq(encode_nested(native, ENCODE_MAX_DEPTH - native), FAULT_NONE);
    ck_assert_int_eq(encode_nested(native, ENCODE_MAX_DEPTH - native + 1), FAULT_TOO_LARGE);
    ck_assert_int_eq(encode_nested(native + 1, ENCODE_MAX_DEPTH - native), FAULT_TOO_LARGE);
}
END_TEST

START_TEST(a_quoted_string_is_canonical_whatever_it_held) {
    AUTO_BUFFER(out);
    encode_string(&out, SLICE_ABSENT);
    encode_string(&out, SLICE("a\xff<"));
    buffer_append_byte(&out, '\0');
    ck_assert_str_eq(out.data, "\"\"\"a\\ufffd\\u003c\"");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, converts_native_values, 0, COUNT_OF(ACCEPTED));
    tcase_add_loop_test(tests, names_the_path_of_a_bad_part, 0, COUNT_OF(REFUSED));
    tcase_add_loop_test(tests, native_and_text_nesting_share_one_limit, 0, 5);
    tcase_add_test(tests, a_quoted_string_is_canonical_whatever_it_held);
}
