/*
 * Finds the brackets and commas outside the strings of canonical text, 64 bytes at a time.
 * Private to this folder and its tests.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

enum {
    SCAN_BLOCK = 64
};

/* One bit for each byte of a block, the first byte lowest. */
struct scan_bits {
    uint64_t quotes;
    uint64_t backslashes;
    uint64_t brackets;
    uint64_t commas;
};

static inline struct scan_bits scan_classify_portable(const char *block) {
    struct scan_bits bits = {0};
    for (unsigned i = 0; i < SCAN_BLOCK; i++) {
        char byte = block[i];
        bits.quotes |= (uint64_t)(byte == '"') << i;
        bits.backslashes |= (uint64_t)(byte == '\\') << i;
        bits.brackets |= (uint64_t)(byte == '[' || byte == ']' || byte == '{' || byte == '}') << i;
        bits.commas |= (uint64_t)(byte == ',') << i;
    }
    return bits;
}

#ifdef __SSE2__
static inline __m128i scan_matches(__m128i bytes, char wanted) {
    return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted));
}

static inline uint64_t scan_mask(__m128i matches) {
    return (uint64_t)(unsigned)_mm_movemask_epi8(matches);
}

__attribute__((always_inline)) static inline struct scan_bits scan_classify(const char *block) {
    struct scan_bits bits = {0};
#pragma GCC unroll 4
    for (unsigned i = 0; i < SCAN_BLOCK; i += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(block + i));
        __m128i folded = _mm_or_si128(bytes, _mm_set1_epi8(0x20)); /* [ ] become { } */
        __m128i brackets = _mm_or_si128(scan_matches(folded, '{'), scan_matches(folded, '}'));
        bits.quotes |= scan_mask(scan_matches(bytes, '"')) << i;
        bits.backslashes |= scan_mask(scan_matches(bytes, '\\')) << i;
        bits.brackets |= scan_mask(brackets) << i;
        bits.commas |= scan_mask(scan_matches(bytes, ',')) << i;
    }
    return bits;
}
#else
#define scan_classify scan_classify_portable
#endif

/* What one block hands to the next. Zero it outside a string. */
struct scan {
    uint64_t in_string; /* all ones or zero */
    uint64_t escaped;   /* one if the next byte follows a backslash */
};

/* Classifies the block at `at`, without the bytes in strings. Nothing is read from `end` on. */
__attribute__((always_inline)) static inline struct scan_bits
scan_block(struct scan *scan, const char *at, const char *end) {
    char padded[SCAN_BLOCK];
    if (end - at < SCAN_BLOCK) {
        memset(padded, 0, sizeof padded);
        at = memcpy(padded, at, (size_t)(end - at));
    }
    struct scan_bits bits = scan_classify(at);

    uint64_t escaped = scan->escaped;
    scan->escaped = 0;
    for (uint64_t rest = bits.backslashes & ~escaped; rest;) {
        uint64_t backslash = rest & -rest;
        escaped |= backslash << 1;
        scan->escaped = backslash >> 63;
        rest &= ~(backslash | backslash << 1);
    }

    /* A running exclusive or sets the bits from each opening quote up to its closing one. */
    uint64_t inside = bits.quotes & ~escaped;
#pragma GCC unroll 6
    for (unsigned shift = 1; shift < SCAN_BLOCK; shift *= 2) {
        inside ^= inside << shift;
    }
    inside ^= scan->in_string;
    scan->in_string = -(inside >> 63);

    bits.brackets &= ~inside;
    bits.commas &= ~inside;
    return bits;
}

/* 1 for an opening bracket and -1 for a closing one, without a branch. */
static inline int scan_depth_change(char bracket) {
    return (bracket & 2) - 1;
}
