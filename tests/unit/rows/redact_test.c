#include "daemon/rows/redact.h"
#include "text.h"

struct example {
    const char *text;
    const char *omit;
    const char *pick;
    const char *second_pick;
    const char *expected;
    const char *unmatched;
};

static const struct example EXAMPLES[] = {
    {"[{'a':1,'b':2},{'b':3},7]", "[['b']]", .expected = "[{'a':1},{},7]"},
    {"{'p':1,'a':2,'\\u0070':3,'p':{}}", "[['p']]", .expected = "{'a':2}"},
    {"{'a':[[{'p':1,'q':[]}],{}],'p':2}", "[['a','p']]", .expected = "{'a':[[{'q':[]}],{}],'p':2}"},
    {"{'t':[1,2]}", "[['t','0']]", .expected = "{'t':[1,2]}", .unmatched = "[['t','0']]"},
    {"[{'b':1,'a':{'x':1,'y':2}},'s']", .pick = "[['a','x'],['b']]",
     .expected = "[{'b':1,'a':{'x':1}},null]"},
    {"{'a':{'x':1,'y':2}}", .pick = "[['a','x'],['a']]", .expected = "{'a':{'x':1,'y':2}}"},
    {"{'a':'s','b':[1,{}]}", .pick = "[['a','x'],['b','x']]", .expected = "{'b':[null,{}]}",
     .unmatched = "[['a','x'],['b','x']]"},
    {"[{'a':1},2]", .pick = "[]", .expected = "[{},null]"},
    {"'text'", .pick = "[['a']]", .expected = "null", .unmatched = "[['a']]"},
    {"[]", "[['a']]", .expected = "[]"},

    /* Only what every rule allows. */
    {"{'a':{'x':1,'y':2},'b':3,'c':4}", "[['a','y']]", "[['a'],['b']]", "[['a'],['c']]",
     .expected = "{'a':{'x':1}}"},
    {"{'a':{'x':1,'y':2}}", NULL, "[['a'],['a'],['a','y']]", "[['a','x']]",
     .expected = "{'a':{'x':1}}"},
    {"{'a':1,'b':2}", NULL, "[['a'],['a']]", "[['b']]", .expected = "{}"},

    /* A path matches even where another rule hides the field, and is reported once. */
    {"{'a':[{'x':1}]}", "[['a'],['a','x'],['a','y']]", "[['a','y']]", .expected = "{}",
     .unmatched = "[['a','y']]"},

    /* A repeated key that is left out does not uncover the one before it. */
    {"{'a':{'x':1},'b':2,'a':5}", .pick = "[['a','x'],['b']]", .expected = "{'b':2}"},
    {"[{'a':{'x':1},'a':5},{'a':{}}]", .pick = "[['a','x']]", .expected = "[{},{'a':{}}]"},
    {"{'a':{'x':1},'a':5,'a':{'x':2}}", .pick = "[['a','x']]",
     .expected = "{'a':{'x':1},'a':{'x':2}}"},
};

START_TEST(examples_are_redacted) {
    for (size_t i = 0; i < COUNT_OF(EXAMPLES); i++) {
        const struct example *example = &EXAMPLES[i];
        const struct redaction rules[] = {{json(example->omit), json(example->pick)},
                                          {.pick = json(example->second_pick)}};
        AUTO_BUFFER(out);
        AUTO_BUFFER(unmatched);
        struct fault fault;
        ck_assert(redact(&out, json(example->text), rules, 2, &unmatched, &fault));
        assert_text(buffer_slice(&out), example->expected);
        assert_text(buffer_slice(&unmatched), example->unmatched);

        out.size = 0;
        ck_assert(redact(&out, json(example->text), rules, 2, NULL, &fault));
        assert_text(buffer_slice(&out), example->expected);
    }
}
END_TEST

START_TEST(the_fields_named_are_limited) {
    AUTO_BUFFER(out);
    struct fault fault;
    struct redaction rule = {.omit = repeated("[", "['#']", REDACT_MAX_KEYS, "]")};
    ck_assert(redact(&out, json("{'8191':1,'8192':2}"), &rule, 1, NULL, &fault));
    assert_text(buffer_slice(&out), "{'8192':2}");
    rule.pick = json("[['more']]");
    ck_assert(!redact(&out, json("{}"), &rule, 1, NULL, &fault));
    assert_fault(&fault, FAULT_TOO_LARGE, "8192 different fields");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, examples_are_redacted);
    tcase_add_test(tests, the_fields_named_are_limited);
}
