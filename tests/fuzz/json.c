/* The input is JSON text. jansson, an unrelated parser, is the second opinion on it. */
#include "target.h"

#include "protocol/encode.h"

#include <jansson.h>

static json_t *load(struct slice text, json_error_t *error) {
    return json_loadb(text.data, text.size, JSON_DECODE_ANY | JSON_ALLOW_NUL, error);
}

/* RFC 8259 allows huge numbers, a NUL in a key and half a surrogate pair; jansson does not. */
static bool is_jansson_limit(const json_error_t *error) {
    return json_error_code(error) == json_error_numeric_overflow ||
           json_error_code(error) == json_error_null_byte_in_key ||
           strstr(error->text, "invalid Unicode");
}

void fuzz(struct slice input) {
    AUTO_BUFFER(text);
    struct fault fault;
    json_error_t error;
    json_auto_t *given = load(input, &error);
    if (!encode_json(&text, input, &fault)) {
        require_fault(&fault);
        /* jansson overlooks a NUL byte after a number or a word. */
        REQUIRE(!given || fault.code == FAULT_TOO_LARGE || memchr(input.data, 0, input.size));
        return;
    }
    require_canonical(buffer_slice(&text));
    if (!given) {
        REQUIRE(is_jansson_limit(&error));
        return;
    }
    json_auto_t *kept = load(buffer_slice(&text), &error);
    REQUIRE(json_equal(given, kept));
}
