/*
 * Finds the end of a run of *plain* string bytes: ASCII that goes into canonical text as it is,
 * which leaves out controls, `"`, `\` and `<`. Nothing at or past `end` is read.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__ARM_NEON) && defined(__AARCH64EL__)
#include <arm_neon.h>
#endif

static inline bool scan_is_plain(unsigned char byte) {
    return byte >= 0x20 && byte < 0x80 && byte != '"' && byte != '\\' && byte != '<';
}

static inline const char *scan_plain_scalar(const char *at, const char *end) {
    while (at < end && scan_is_plain((unsigned char)*at)) {
        at++;
    }
    return at;
}

/* One signed comparison with the space catches both controls and bytes past ASCII. */
static inline const char *scan_plain(const char *at, const char *end) {
#if defined(__SSE2__)
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        __m128i stops = _mm_cmplt_epi8(bytes, _mm_set1_epi8(' '));
        stops = _mm_or_si128(stops, _mm_cmpeq_epi8(bytes, _mm_set1_epi8('"')));
        stops = _mm_or_si128(stops, _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\\')));
        stops = _mm_or_si128(stops, _mm_cmpeq_epi8(bytes, _mm_set1_epi8('<')));
        unsigned bits = (unsigned)_mm_movemask_epi8(stops);
        if (bits) {
            return at + __builtin_ctz(bits);
        }
    }
#elif defined(__ARM_NEON) && defined(__AARCH64EL__)
    for (; end - at >= 16; at += 16) {
        int8x16_t bytes = vld1q_s8((const int8_t *)at);
        uint8x16_t stops = vcltq_s8(bytes, vdupq_n_s8(' '));
        stops = vorrq_u8(stops, vceqq_s8(bytes, vdupq_n_s8('"')));
        stops = vorrq_u8(stops, vceqq_s8(bytes, vdupq_n_s8('\\')));
        stops = vorrq_u8(stops, vceqq_s8(bytes, vdupq_n_s8('<')));
        /* NEON has no movemask: a narrowing shift leaves four bits for each byte. */
        uint8x8_t nibbles = vshrn_n_u16(vreinterpretq_u16_u8(stops), 4);
        uint64_t bits = vget_lane_u64(vreinterpret_u64_u8(nibbles), 0);
        if (bits) {
            return at + __builtin_ctzll(bits) / 4;
        }
    }
#endif
    return scan_plain_scalar(at, end);
}

/*
 * The escape that canonical text has for the well-formed character at `at` because it is unsafe
 * in a script, or NULL. Each is SCAN_ESCAPE_SIZE bytes.
 */
enum {
    SCAN_ESCAPE_SIZE = 6
};

static inline const char *scan_script_escape(const char *at) {
    const unsigned char *bytes = (const unsigned char *)at;
    if (bytes[0] == 0xe2 && bytes[1] == 0x80 && (bytes[2] & 0xfe) == 0xa8) {
        return bytes[2] == 0xa8 ? "\\u2028" : "\\u2029";
    }
    return bytes[0] == '<' ? "\\u003c" : NULL;
}
