#include "protocol/buffer.h"
#include "protocol/frame.h"
#include "protocol/wire.h"
#include "tests/unit/suite.h"

#include <msgpack.h>
#include <stdlib.h>

static int append_packed(void *buffer, const char *bytes, size_t size) {
    buffer_append(buffer, (struct slice){bytes, size});
    return 0;
}

/* Packs a random item with msgpack-c and gives its depth. */
static size_t pack_random(msgpack_packer *packer, uint64_t *seed, size_t levels_left) {
    static char filler[70000];
    static const size_t SIZES[] = {0, 1, 2, 4, 8, 16, 31, 32, 255, 256, sizeof filler};
    size_t size = SIZES[random_below(seed, COUNT_OF(SIZES) - (random_below(seed, 50) > 0))];
    uint64_t bits = random_below(seed, UINT64_MAX) >> random_below(seed, 64);
    memset(filler, (int)(bits & 0xff), size);
    uint64_t kind = random_below(seed, levels_left ? 13 : 9);
    if (kind >= 9) {
        size_t count = random_below(seed, random_below(seed, 8) ? 4 : 20);
        (kind % 2 ? msgpack_pack_map : msgpack_pack_array)(packer, count);
        size_t deepest = 0;
        for (size_t i = 0; i < count * (1 + kind % 2); i++) {
            size_t depth = pack_random(packer, seed, levels_left - 1);
            deepest = depth > deepest ? depth : deepest;
        }
        return deepest + 1;
    }
    switch (kind) {
    case 0:
        return (size_t)msgpack_pack_nil(packer);
    case 1:
        return (size_t)(bits % 2 ? msgpack_pack_true : msgpack_pack_false)(packer);
    case 2:
        return (size_t)msgpack_pack_uint64(packer, bits);
    case 3:
        return (size_t)msgpack_pack_int64(packer, (int64_t)~bits);
    case 4:
        return (size_t)msgpack_pack_float(packer, (float)bits / 3);
    case 5:
        return (size_t)msgpack_pack_double(packer, (double)bits / 3);
    case 6:
        return (size_t)msgpack_pack_str_with_body(packer, filler, size);
    case 7:
        return (size_t)msgpack_pack_bin_with_body(packer, filler, size);
    default:
        return (size_t)msgpack_pack_ext_with_body(packer, filler, size, (int8_t)bits);
    }
}

static bool reads_as(const char **cursor, msgpack_object expected) {
    struct wire_item item = wire_next(cursor);
    msgpack_object_union via = expected.via;
    bool same = true;
    switch (expected.type) {
    case MSGPACK_OBJECT_NIL:
        return item.type == WIRE_NIL;
    case MSGPACK_OBJECT_BOOLEAN:
        return item.type == WIRE_BOOL && item.boolean == via.boolean;
    case MSGPACK_OBJECT_POSITIVE_INTEGER:
        return item.type == WIRE_UINT && item.uint == via.u64;
    case MSGPACK_OBJECT_NEGATIVE_INTEGER:
        return item.type == WIRE_NEGATIVE && item.negative == via.i64;
    case MSGPACK_OBJECT_STR:
        return item.type == WIRE_STR &&
               slice_equals(item.bytes, (struct slice){via.str.ptr, via.str.size});
    case MSGPACK_OBJECT_BIN:
        return item.type == WIRE_BIN &&
               slice_equals(item.bytes, (struct slice){via.bin.ptr, via.bin.size});
    case MSGPACK_OBJECT_EXT:
        return item.type == WIRE_EXT && item.ext_type == via.ext.type &&
               slice_equals(item.bytes, (struct slice){via.ext.ptr, via.ext.size});
    case MSGPACK_OBJECT_ARRAY:
        for (size_t i = 0; same && i < via.array.size; i++) {
            same = reads_as(cursor, via.array.ptr[i]);
        }
        return same && item.type == WIRE_ARRAY && item.count == via.array.size;
    case MSGPACK_OBJECT_MAP:
        for (size_t i = 0; same && i < via.map.size; i++) {
            same = reads_as(cursor, via.map.ptr[i].key) && reads_as(cursor, via.map.ptr[i].val);
        }
        return same && item.type == WIRE_MAP && item.count == via.map.size;
    default:
        return item.type == WIRE_FLOAT && item.real == via.f64;
    }
}

START_TEST(reads_what_msgpack_c_reads) {
    uint64_t seed = 2;
    for (int round = 0; round < 1000; round++) {
        AUTO_BUFFER(message);
        pack_random(&(msgpack_packer){&message, append_packed}, &seed, 4);
        msgpack_unpacked unpacked;
        msgpack_unpacked_init(&unpacked);
        ck_assert(msgpack_unpack_next(&unpacked, message.data, message.size, NULL) > 0);
        const char *read = message.data;
        const char *skipped = message.data;
        ck_assert_msg(reads_as(&read, unpacked.data), "round %d", round);
        wire_skip(&skipped);
        ck_assert(read == message.data + message.size && skipped == read);
        msgpack_unpacked_destroy(&unpacked);
    }
}
END_TEST

/* Feeds random pieces, each time from a new allocation that holds just what has arrived. */
static enum frame_status scan_in_pieces(struct framer *framer, struct slice stream, size_t max_size,
                                        uint64_t *seed) {
    enum frame_status status = FRAME_PARTIAL;
    for (size_t arrived = 0; status == FRAME_PARTIAL && arrived < stream.size;) {
        arrived += 1 + random_below(seed, 1 + arrived / 16);
        arrived = arrived < stream.size ? arrived : stream.size;
        char *received = memcpy(malloc(arrived), stream.data, arrived);
        size_t earlier_bound = framer->at_least;
        status = framer_scan(framer, (struct slice){received, arrived}, max_size);
        free(received);
        if (framer->at_least < earlier_bound ||
            (status == FRAME_PARTIAL && framer->at_least <= arrived)) {
            ck_abort_msg("a wrong bound of %zu after %zu bytes", framer->at_least, arrived);
        }
    }
    return status;
}

START_TEST(any_split_frames_the_same) {
    uint64_t seed = 3;
    for (int round = 0; round < 1000; round++) {
        AUTO_BUFFER(stream);
        msgpack_packer packer = {&stream, append_packed};
        size_t wrappers = random_below(&seed, 2) * (FRAME_MAX_DEPTH - 2);
        for (size_t i = 0; i < wrappers; i++) {
            msgpack_pack_array(&packer, 1);
        }
        size_t depth = wrappers + pack_random(&packer, &seed, 4);
        size_t size = stream.size;
        pack_random(&packer, &seed, 1);

        struct framer fits = {0};
        struct framer over = {0};
        ck_assert(scan_in_pieces(&fits, buffer_slice(&stream), size, &seed) == FRAME_COMPLETE);
        ck_assert(fits.size == size && fits.too_deep == (depth > FRAME_MAX_DEPTH));
        ck_assert(scan_in_pieces(&over, buffer_slice(&stream), size - 1, &seed) == FRAME_TOO_LARGE);

        stream.data[random_below(&seed, size)] = (char)random_below(&seed, 256);
        struct framer whole = {0};
        struct framer split = {0};
        ck_assert(framer_scan(&whole, buffer_slice(&stream), 2 * size) ==
                  scan_in_pieces(&split, buffer_slice(&stream), 2 * size, &seed));
        ck_assert(whole.size == split.size && whole.too_deep == split.too_deep);
    }
}
END_TEST

START_TEST(refuses_a_declared_size_before_its_bytes_arrive) {
    static const char *const HEADERS[] = {"\xc6\xff\xff\xff\xff", "\xdd\xff\xff\xff\xff",
                                          "\xdf\x80\0\0\0"};
    struct framer framer = {0};
    ck_assert_int_eq(framer_scan(&framer, (struct slice){HEADERS[_i], 5}, 1 << 26),
                     FRAME_TOO_LARGE);
}
END_TEST

START_TEST(points_at_a_byte_that_starts_no_item) {
    struct framer framer = {0};
    ck_assert_int_eq(framer_scan(&framer, SLICE_ABSENT, 100), FRAME_PARTIAL);
    ck_assert_int_eq(framer_scan(&framer, SLICE("\x93\xcc\xc1\xc1"), 100), FRAME_INVALID);
    ck_assert_uint_eq(framer.size, 3);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, reads_what_msgpack_c_reads);
    tcase_add_test(tests, any_split_frames_the_same);
    tcase_add_loop_test(tests, refuses_a_declared_size_before_its_bytes_arrive, 0, 3);
    tcase_add_test(tests, points_at_a_byte_that_starts_no_item);
}
