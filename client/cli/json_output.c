#include "client/cli/json_output.h"

#include "protocol/encode.h"
#include "protocol/js_format.h"
#include "protocol/utf8.h"

#include <inttypes.h>

static void append_base64(struct buffer *out, struct slice bytes) {
    static const char DIGITS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < bytes.size; at += 3) {
        size_t taken = bytes.size - at < 3 ? bytes.size - at : 3;
        uint32_t group = 0;
        for (size_t i = 0; i < 3; i++) {
            group = group << 8 | (i < taken ? (uint8_t)bytes.data[at + i] : 0);
        }
        for (size_t i = 0; i < 4; i++) {
            buffer_append_byte(out, (char)(i <= taken ? DIGITS[group >> (18 - 6 * i) & 63] : '='));
        }
    }
}

static void append_member(struct buffer *out, const scoped_cursor *field, bool bytes_are_json);

static void append_value(struct buffer *out, const scoped_value *value, bool bytes_are_json) {
    enum scoped_type type = scoped_type_of(value);
    switch (type) {
    case SCOPED_NIL:
        buffer_append(out, SLICE("null"));
        break;
    case SCOPED_BOOLEAN:
        buffer_append(out, scoped_as_boolean(value) ? SLICE("true") : SLICE("false"));
        break;
    case SCOPED_INTEGER:
        buffer_printf(out, "%" PRId64, scoped_as_integer(value));
        break;
    case SCOPED_FLOAT:
        js_format_number(out, scoped_as_number(value));
        break;
    case SCOPED_STRING:
    case SCOPED_BYTES:
        (type == SCOPED_BYTES && bytes_are_json ? buffer_append : encode_string)(out,
                                                                                 value_text(value));
        break;
    case SCOPED_ARRAY:
    case SCOPED_MAP:
        buffer_append_byte(out, type == SCOPED_MAP ? '{' : '[');
        for (scoped_cursor child = scoped_children(value); scoped_next(&child);) {
            if (child.key) {
                append_member(out, &child, bytes_are_json);
            } else {
                append_value(out, child.value, bytes_are_json);
            }
            buffer_append(out, child.remaining ? SLICE(",") : SLICE(""));
        }
        buffer_append_byte(out, type == SCOPED_MAP ? '}' : ']');
        break;
    }
}

/* Bytes are JSON text, except for a page's body, a payload's parts and a script element. */
static void append_member(struct buffer *out, const scoped_cursor *field, bool bytes_are_json) {
    struct slice key = value_text(field->key);
    struct slice bytes = value_text(field->value);
    bool is_body = slice_equals(key, SLICE("body"));
    if (is_body && utf8_valid_prefix(bytes) < bytes.size) {
        buffer_append(out, SLICE("\"bodyBase64\":\""));
        append_base64(out, bytes);
        buffer_append_byte(out, '"');
        return;
    }
    encode_string(out, key);
    buffer_append_byte(out, ':');
    append_value(out, field->value,
                 bytes_are_json && !is_body && !slice_equals(key, SLICE("parts")) &&
                     !slice_starts_with(bytes, SLICE("<")));
}

void json_append(struct buffer *out, const scoped_value *value) {
    append_value(out, value, true);
}

void json_append_member(struct buffer *out, const scoped_cursor *field) {
    append_member(out, field, true);
}
