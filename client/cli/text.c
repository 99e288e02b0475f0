#include "client/cli/text.h"

#include "protocol/utf8.h"

#include <inttypes.h>
#include <langinfo.h>
#include <locale.h>
#include <math.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

static bool terminal_has_utf8;

void text_setup(void) {
    terminal_has_utf8 = setlocale(LC_CTYPE, "") && strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    if (!terminal_has_utf8) {
        setlocale(LC_CTYPE, "C.UTF-8");
    }
}

struct character {
    uint32_t code; /* the byte itself if it is not valid */
    size_t length;
    bool valid;
};

static struct character character_at(struct slice text, size_t at) {
    const unsigned char *bytes = (const unsigned char *)text.data + at;
    size_t length = utf8_sequence_length((struct slice){text.data + at, text.size - at});
    uint32_t code = length > 1 ? bytes[0] & (0x7fU >> length) : bytes[0];
    for (size_t i = 1; i < length; i++) {
        code = code << 6 | (bytes[i] & 0x3f);
    }
    return (struct character){code, length ? length : 1, length > 0};
}

static bool steers_terminal(uint32_t code) {
    return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

static void append_escaped(struct buffer *out, struct slice text, bool keep_lines) {
    for (size_t at = 0; at < text.size;) {
        struct character next = character_at(text, at);
        bool is_layout = next.code == '\t' || next.code == '\n' ||
                         (next.code == '\r' && at + 1 < text.size && text.data[at + 1] == '\n');
        if (!next.valid) {
            buffer_printf(out, "\\x%02" PRIx32, next.code);
        } else if (steers_terminal(next.code) && !(keep_lines && is_layout)) {
            buffer_printf(out, "\\u%04" PRIx32, next.code);
        } else {
            buffer_append(out, (struct slice){text.data + at, next.length});
        }
        at += next.length;
    }
}

void text_append_safe(struct buffer *out, struct slice text) {
    append_escaped(out, text, false);
}

void text_append_safe_lines(struct buffer *out, struct slice text) {
    append_escaped(out, text, true);
}

/* How many bytes fit in `limit` columns; `width` gets the columns that they take. */
static size_t fitting_size(struct slice text, size_t limit, size_t *width) {
    size_t at = 0;
    for (*width = 0; at < text.size;) {
        struct character next = character_at(text, at);
        int known = wcwidth((wchar_t)next.code);
        size_t columns = known < 0 ? 1 : (size_t)known;
        if (columns > limit - *width) {
            break;
        }
        *width += columns;
        at += next.length;
    }
    return at;
}

size_t text_width(struct slice text) {
    size_t width;
    fitting_size(text, SIZE_MAX, &width);
    return width;
}

void text_append_clipped(struct buffer *out, struct slice text, size_t width) {
    size_t taken;
    if (fitting_size(text, width, &taken) == text.size) {
        buffer_append(out, text);
    } else if (width > 0) {
        buffer_append(out, (struct slice){text.data, fitting_size(text, width - 1, &taken)});
        buffer_append(out, terminal_has_utf8 ? SLICE("…") : SLICE("~"));
    }
}

void text_append_bytes(struct buffer *out, int64_t bytes) {
    static const char *const UNITS[] = {"B", "KiB", "MiB", "GiB", "TiB"};
    double amount = (double)bytes;
    size_t unit = 0;
    for (; amount >= 1023.95 && unit + 1 < COUNT_OF(UNITS); unit++) {
        amount /= 1024;
    }
    buffer_printf(out, "%.*f %s", unit > 0, amount, UNITS[unit]);
}

void text_append_duration(struct buffer *out, double milliseconds) {
    long long seconds = (long long)(milliseconds / 1000);
    if (milliseconds > 0 && milliseconds < 1) {
        buffer_printf(out, "%.0fus", milliseconds * 1000);
    } else if (seconds < 1) {
        buffer_printf(out, "%.3gms", milliseconds < 100 ? milliseconds : floor(milliseconds));
    } else if (seconds < 60) {
        buffer_printf(out, "%.1fs", floor(milliseconds / 100) / 10);
    } else if (seconds < 3600) {
        buffer_printf(out, "%lldm%02llds", seconds / 60, seconds % 60);
    } else if (seconds < 86400) {
        buffer_printf(out, "%lldh%02lldm", seconds / 3600, seconds / 60 % 60);
    } else {
        buffer_printf(out, "%lldd%02lldh", seconds / 86400, seconds / 3600 % 24);
    }
}

void text_append_bar(struct buffer *out, double share, size_t width) {
    double filled = share > 0 ? fmax(1, round(share * (double)width)) : 0;
    const char *full = terminal_has_utf8 ? "█" : "#";
    const char *empty = terminal_has_utf8 ? "·" : ".";
    for (size_t column = 0; column < width; column++) {
        buffer_append(out, slice_of((double)column < filled ? full : empty));
    }
}

bool text_split(struct slice *rest, char separator, struct slice *part) {
    if (!rest->data) {
        return false;
    }
    const char *found = memchr(rest->data, separator, rest->size);
    *part = (struct slice){rest->data, found ? (size_t)(found - rest->data) : rest->size};
    *rest = found ? (struct slice){found + 1, rest->size - part->size - 1} : SLICE_ABSENT;
    return true;
}

static bool is_space(char byte) {
    return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

struct slice text_trim(struct slice text) {
    while (text.size > 0 && is_space(text.data[0])) {
        text = (struct slice){text.data + 1, text.size - 1};
    }
    while (text.size > 0 && is_space(text.data[text.size - 1])) {
        text.size--;
    }
    return text;
}

struct screen_size text_screen_size(void) {
    struct winsize window;
    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) != 0) {
        return (struct screen_size){SIZE_MAX, SIZE_MAX};
    }
    return (struct screen_size){window.ws_col ? window.ws_col : 80,
                                window.ws_row ? window.ws_row : 24};
}
