#include "client/cli/envelope.h"

#include "protocol/walk/path.h"
#include "protocol/walk/walk.h"

enum {
    MOST_DEPTH = 4 /* GraphQL nests its rows three deep */
};

static bool has_field(struct slice value, struct slice path) {
    return path_find(value, path).data != NULL;
}

/* As one row, the object would ship these fields of the rows inside it. */
static bool omits_only_inside(struct slice object, struct slice rows, struct slice omit) {
    struct slice path;
    struct slice row;
    for (struct walk paths = walk_open(omit); walk_item(&paths, &path);) {
        for (struct walk walk = walk_open(rows);
             !has_field(object, path) && walk_item(&walk, &row);) {
            if (has_field(row, path)) {
                return true;
            }
        }
    }
    return false;
}

static bool holds_rows(struct slice object, struct slice array, struct row_fields fields) {
    if (fields.omit.data && omits_only_inside(object, array, fields.omit)) {
        return true;
    }
    return !has_field(object, fields.key.data ? fields.key : SLICE("[\"id\"]"));
}

struct search {
    struct slice object;
    struct row_fields fields;
    struct buffer path;
};

static bool is_empty_page(struct slice key, struct slice value) {
    static const char *const NAMES[] = {"\"data\"", "\"rows\"", "\"items\"", "\"results\"",
                                        "\"records\""};
    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (slice_equals(key, slice_of(NAMES[i]))) {
            return slice_equals(value, SLICE("[]"));
        }
    }
    return false;
}

/* Leaves the rows' path, without its end, in `search`. */
static bool find_rows(struct search *search, struct slice object, size_t depth) {
    size_t start = search->path.size;
    struct slice key;
    struct slice value;
    for (struct walk walk = walk_open(object); walk_member(&walk, &key, &value);) {
        search->path.size = start;
        buffer_append_byte(&search->path, depth == 0 ? '[' : ',');
        buffer_append(&search->path, key);
        bool is_list = slice_starts_with(value, SLICE("[{")) || is_empty_page(key, value);
        if (is_list ? holds_rows(search->object, value, search->fields)
                    : value.data[0] == '{' && depth + 1 < MOST_DEPTH &&
                          find_rows(search, value, depth + 1)) {
            return true;
        }
    }
    return false;
}

/* Whether a shell and the option's parser both take the dotted form as it stands. */
static bool is_plain_path(struct slice path) {
    static const char PLAIN[] =
        "[]\",_-0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
    for (size_t i = 0; i < path.size; i++) {
        if (!memchr(PLAIN, path.data[i], sizeof PLAIN - 1)) {
            return false;
        }
    }
    return true;
}

bool envelope_refuse(struct slice object, struct row_fields fields, struct fault *fault) {
    struct search search = {.object = object, .fields = fields};
    bool is_found = find_rows(&search, object, 0);
    AUTO_BUFFER(path);
    path = search.path;
    buffer_append_byte(&path, ']');
    if (!is_found || !buffer_check(&path, fault)) {
        return !is_found;
    }
    struct quoted where = path_quote(buffer_slice(&path));
    bool is_plain = is_plain_path(buffer_slice(&path));
    return fault_set(fault, FAULT_INVALID_VALUE,
                     "it is one object with rows at %s. Give --rows %.*s to store those, or "
                     "--lines to store the object as one row",
                     where.text, is_plain ? (int)strlen(where.text) - 2 : 4,
                     is_plain ? where.text + 1 : "PATH");
}
