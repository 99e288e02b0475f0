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
#elif defined(__ARM_NEON) && defined(__AARCH64EL__)
#include <arm_neon.h>
#endif

enum {
    BLOCK_SIZE = 64
};

/* One bit for each byte of a block, the first byte lowest. */
struct block_bits {
    uint64_t quotes;
    uint64_t backslashes;
    uint64_t brackets;
    uint64_t commas;
    uint64_t sought; /* a byte of the caller's choice */
};

static inline struct block_bits block_classify_portable(const char *block, char sought) {
    struct block_bits bits = {0};
    for (unsigned i = 0; i < BLOCK_SIZE; i++) {
        char byte = block[i];
        bits.quotes |= (uint64_t)(byte == '"') << i;
        bits.backslashes |= (uint64_t)(byte == '\\') << i;
        bits.brackets |= (uint64_t)(byte == '[' || byte == ']' || byte == '{' || byte == '}') << i;
        bits.commas |= (uint64_t)(byte == ',') << i;
        bits.sought |= (uint64_t)(byte == sought) << i;
    }
    return bits;
}

#ifdef __SSE2__
static inline __m128i block_matches(__m128i bytes, char wanted) {
    return _mm_cmpeq_epi8(bytes, _mm_set1_epi8(wanted));
}

static inline uint64_t block_mask(__m128i matches) {
    return (uint64_t)(unsigned)_mm_movemask_epi8(matches);
}

__attribute__((always_inline)) static inline struct block_bits block_classify(const char *block,
                                                                              char sought) {
    struct block_bits bits = {0};
#pragma GCC unroll 4
    for (unsigned i = 0; i < BLOCK_SIZE; i += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)(block + i));
        __m128i folded = _mm_or_si128(bytes, _mm_set1_epi8(0x20)); /* [ ] become { } */
        __m128i brackets = _mm_or_si128(block_matches(folded, '{'), block_matches(folded, '}'));
        bits.quotes |= block_mask(block_matches(bytes, '"')) << i;
        bits.backslashes |= block_mask(block_matches(bytes, '\\')) << i;
        bits.brackets |= block_mask(brackets) << i;
        bits.commas |= block_mask(block_matches(bytes, ',')) << i;
        bits.sought |= block_mask(block_matches(bytes, sought)) << i;
    }
    return bits;
}
#elif defined(__ARM_NEON) && defined(__AARCH64EL__)
/* NEON has no movemask: each match is cut down to its own bit, and neighbours are added up. */
static inline uint64_t block_matches(uint8x16x4_t block, char wanted) {
    const uint8x16_t own_bits = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    uint8x16_t parts[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        parts[i] = vandq_u8(vceqq_u8(block.val[i], vdupq_n_u8((uint8_t)wanted)), own_bits);
    }
    uint8x16_t sums = vpaddq_u8(vpaddq_u8(parts[0], parts[1]), vpaddq_u8(parts[2], parts[3]));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(sums, sums)), 0);
}

__attribute__((always_inline)) static inline struct block_bits block_classify(const char *block,
                                                                              char sought) {
    uint8x16x4_t bytes;
    uint8x16x4_t folded; /* [ ] become { } */
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        bytes.val[i] = vld1q_u8((const uint8_t *)block + 16 * i);
        folded.val[i] = vorrq_u8(bytes.val[i], vdupq_n_u8(0x20));
    }
    return (struct block_bits){
        .quotes = block_matches(bytes, '"'),
        .backslashes = block_matches(bytes, '\\'),
        .brackets = block_matches(folded, '{') | block_matches(folded, '}'),
        .commas = block_matches(bytes, ','),
        .sought = block_matches(bytes, sought),
    };
}
#else
#define block_classify block_classify_portable
#endif

/* What one block hands to the next. Zero it outside a string. */
struct blocks {
    uint64_t in_string; /* all ones or zero */
    uint64_t escaped;   /* one if the next byte follows a backslash */
};

/* Classifies the block at `at`, without the brackets and commas in strings, reading up to `end`. */
__attribute__((always_inline)) static inline struct block_bits
blocks_next(struct blocks *blocks, const char *at, const char *end, char sought) {
    char padded[BLOCK_SIZE];
    if (end - at < BLOCK_SIZE) {
        memset(padded, 0, sizeof padded);
        at = memcpy(padded, at, (size_t)(end - at));
    }
    struct block_bits bits = block_classify(at, sought);

    uint64_t escaped = blocks->escaped;
    blocks->escaped = 0;
    for (uint64_t rest = bits.backslashes & ~escaped; rest;) {
        uint64_t backslash = rest & -rest;
        escaped |= backslash << 1;
        blocks->escaped = backslash >> 63;
        rest &= ~(backslash | backslash << 1);
    }

    /* A running exclusive or sets the bits from each opening quote up to its closing one. */
    uint64_t inside = bits.quotes & ~escaped;
#pragma GCC unroll 6
    for (unsigned shift = 1; shift < BLOCK_SIZE; shift *= 2) {
        inside ^= inside << shift;
    }
    inside ^= blocks->in_string;
    blocks->in_string = -(inside >> 63);

    bits.brackets &= ~inside;
    bits.commas &= ~inside;
    return bits;
}

/* 1 for an opening bracket and -1 for a closing one, without a branch. */
static inline int block_depth_change(char bracket) {
    return (bracket & 2) - 1;
}
