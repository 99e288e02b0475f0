#include "daemon/query/decimal.h"

static const char *after_digits(const char *at) {
    while (*at >= '0' && *at <= '9') {
        at++;
    }
    return at;
}

struct numeric_text numeric_text_read(struct slice text) {
    struct numeric_text read = {0};
    if (!text.data || text.data[0] != '"') {
        return read;
    }
    const char *start = text.data + 1;
    if (*start == '\\' && slice_starts_with(text, SLICE("\"\\u002d"))) {
        read.is_decimal = read.is_negative = true;
        start += sizeof "\\u002d" - 1;
    } else if (*start == '\\' && slice_starts_with(text, SLICE("\"\\u003"))) {
        read.is_decimal = true;
        start += sizeof "\\u003" - 1;
    } else if (*start == '-') {
        read.is_negative = true;
        start++;
    }
    const char *end = after_digits(start);
    if (end > start && *end == '.' && after_digits(end + 1) > end + 1) {
        end = after_digits(end + 1);
    }
    struct slice rest = {end, (size_t)(text.data + text.size - end)};
    if (end == start || (*end != '"' && !slice_starts_with(rest, SLICE("\\u0040\\u0040")))) {
        return (struct numeric_text){0};
    }
    read.digits = (struct slice){start, (size_t)(end - start)};
    return read;
}

struct scalar numeric_text_value(struct numeric_text text) {
    return scalar_of_digits(text.digits, text.is_negative);
}
