/* The part of walk.h that decodes strings. */
#include "protocol/walk/walk.h"

static uint32_t read_hex_unit(const char *digits) {
    uint32_t unit = 0;
    for (int i = 0; i < 4; i++) {
        unit = unit << 4 | (uint32_t)((digits[i] & 0xf) + (digits[i] > '9' ? 9 : 0));
    }
    return unit;
}

static uint32_t read_escape(const char **at) {
    char letter = (*at)[1];
    *at += 2;
    switch (letter) {
    case 'b':
        return '\b';
    case 'f':
        return '\f';
    case 'n':
        return '\n';
    case 'r':
        return '\r';
    case 't':
        return '\t';
    case 'u':
        break;
    default:
        return (uint32_t)letter;
    }
    uint32_t unit = read_hex_unit(*at);
    *at += 4;
    if ((unit & 0xfc00) == 0xd800 && (*at)[0] == '\\' && (*at)[1] == 'u') {
        uint32_t low = read_hex_unit(*at + 2);
        if ((low & 0xfc00) == 0xdc00) {
            *at += 6;
            return 0x10000 + ((unit & 0x3ff) << 10 | (low & 0x3ff));
        }
    }
    return unit;
}

uint32_t walk_code_point(const char **at) {
    if (**at == '\\') {
        return read_escape(at);
    }
    uint32_t lead = (unsigned char)*(*at)++;
    if (lead < 0x80) {
        return lead;
    }
    unsigned following = lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3;
    uint32_t code_point = lead & (0x3fU >> following);
    while (following--) {
        code_point = code_point << 6 | ((unsigned char)*(*at)++ & 0x3f);
    }
    return code_point;
}

size_t walk_put_code_point(char *target, uint32_t code_point) {
    static const unsigned char LEADS[] = {[1] = 0x00, [2] = 0xc0, [3] = 0xe0, [4] = 0xf0};
    size_t length = code_point < 0x80 ? 1 : code_point < 0x800 ? 2 : code_point < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i > 0; i--) {
        target[i] = (char)(0x80 | (code_point & 0x3f));
        code_point >>= 6;
    }
    target[0] = (char)(LEADS[length] | code_point);
    return length;
}

int walk_compare_rests(const char *a, const char *b) {
    while (*a != '"' && *b != '"') {
        int order = (int)walk_code_point(&a) - (int)walk_code_point(&b);
        if (order) {
            return order;
        }
    }
    return (*a != '"') - (*b != '"');
}

void walk_decode_string(struct buffer *out, struct slice quoted) {
    /* No character is longer decoded than escaped. */
    char *target = buffer_reserve(out, quoted.size);
    if (!target) {
        return;
    }
    const char *at = quoted.data + 1;
    while (*at != '"') {
        if (*at == '\\') {
            target += walk_put_code_point(target, read_escape(&at));
        } else {
            *target++ = *at++;
        }
    }
    out->size = (size_t)(target - out->data);
}
