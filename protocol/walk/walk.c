#include "protocol/walk/walk.h"

#include "protocol/walk/blocks.h"

static const char *skip_string(const char *at, const char *end) {
    at++;
    for (;;) {
#ifdef __SSE2__
        while (end - at >= 16) {
            __m128i bytes = _mm_loadu_si128((const __m128i *)at);
            uint64_t stops =
                block_mask(_mm_or_si128(block_matches(bytes, '"'), block_matches(bytes, '\\')));
            if (stops) {
                at += __builtin_ctzll(stops);
                break;
            }
            at += 16;
        }
#else
        (void)end;
#endif
        while (*at != '"' && *at != '\\') {
            at++;
        }
        if (*at == '"') {
            return at + 1;
        }
        at += 2;
    }
}

static const char *skip_container(const char *at, const char *end) {
    struct blocks blocks = {0};
    int depth = 0;
    for (;; at += BLOCK_SIZE) {
        for (uint64_t rest = blocks_next(&blocks, at, end, 0).brackets; rest; rest &= rest - 1) {
            const char *bracket = at + __builtin_ctzll(rest);
            depth += block_depth_change(*bracket);
            if (depth == 0) {
                return bracket + 1;
            }
        }
    }
}

struct slice walk_value(const char *at, const char *end) {
    const char *after = at;
    if (*at == '"') {
        after = skip_string(at, end);
    } else if (*at == '[' || *at == '{') {
        after = skip_container(at, end);
    } else {
        while (after < end && *after != ',' && *after != ']' && *after != '}') {
            after++;
        }
    }
    return (struct slice){at, (size_t)(after - at)};
}

const char *walk_find_member(const char *object, const char *end, const char *key,
                             const char **after) {
    const char *found = NULL;
    if (object[1] == '"' && walk_compare_strings(object + 1, key) == 0) {
        found = object + 1;
    }
    struct blocks blocks = {0};
    int depth = 0;
    for (const char *at = object;; at += BLOCK_SIZE) {
        struct block_bits bits = blocks_next(&blocks, at, end, key[1]);

        /* Each step into or out of the object's own level flips the bits from there on. */
        uint64_t own_level = depth == 1 ? UINT64_MAX : 0;
        const char *bracket = NULL;
        for (uint64_t rest = bits.brackets; rest; rest &= rest - 1) {
            bracket = at + __builtin_ctzll(rest);
            bool was_own = depth == 1;
            depth += block_depth_change(*bracket);
            own_level ^= (rest | -rest) & -(uint64_t)(was_own | (depth == 1));
            if (depth == 0) {
                break;
            }
        }

        /*
         * Two bytes after its comma, a matching name has the key's first byte, unless one of them
         * starts with an escape. For the last two commas that byte is in the next block.
         */
        uint64_t differing = key[1] == '\\' ? 0 : ~(bits.sought | bits.backslashes) >> 2;
        for (uint64_t rest = bits.commas & own_level & ~differing; rest; rest &= rest - 1) {
            const char *name = at + __builtin_ctzll(rest) + 1;
            if (walk_compare_strings(name, key) == 0) {
                found = name;
            }
        }
        if (depth == 0) {
            *after = bracket + 1;
            return found ? skip_string(found, end) + 1 : NULL;
        }
    }
}

struct walk walk_open(struct slice array_or_object) {
    return (struct walk){array_or_object.data + 1, array_or_object.data + array_or_object.size - 1};
}

bool walk_item(struct walk *walk, struct slice *value) {
    if (walk->at >= walk->end) {
        return false;
    }
    *value = walk_value(walk->at, walk->end);
    walk->at += value->size + 1;
    return true;
}

bool walk_member(struct walk *walk, struct slice *key, struct slice *value) {
    return walk_item(walk, key) && walk_item(walk, value);
}

const char *walk_type_name(struct slice value) {
    switch (value.data[0]) {
    case '"':
        return "a string";
    case '[':
        return "an array";
    case '{':
        return "an object";
    case 'n':
        return "null";
    case 't':
    case 'f':
        return "a boolean";
    default:
        return "a number";
    }
}
