/* The input is a byte stream. However it is split, the framer agrees with itself and the reader. */
#include "target.h"

#include "protocol/encode.h"
#include "protocol/frame.h"
#include "protocol/wire.h"

enum {
    MAX_SIZE = 3000
};

static enum frame_status scan_in_steps(struct framer *framer, struct slice stream, size_t step) {
    enum frame_status status = FRAME_PARTIAL;
    size_t received = 0;
    size_t promised = 0;
    while (status == FRAME_PARTIAL && received < stream.size) {
        received = received + step < stream.size ? received + step : stream.size;
        AUTO_COPY(moved, ((struct slice){stream.data, received}));
        status = framer_scan(framer, moved, MAX_SIZE);
        if (status == FRAME_PARTIAL) {
            REQUIRE(framer->at_least <= MAX_SIZE);
            promised = framer->at_least > promised ? framer->at_least : promised;
        }
    }
    REQUIRE(status != FRAME_COMPLETE || framer->size >= promised);
    return status;
}

static void read_message(struct slice framed, bool too_deep) {
    AUTO_COPY(message, framed);
    const char *cursor = message.data;
    wire_skip(&cursor);
    REQUIRE(cursor == message.data + message.size);
    if (too_deep) {
        return;
    }
    AUTO_BUFFER(text);
    struct fault fault;
    if (encode_native(&text, message.data, &fault)) {
        require_canonical(buffer_slice(&text));
    } else {
        require_fault(&fault);
    }
}

void fuzz(struct slice input) {
    size_t step = 1 + input.size % 7 + input.size / 64;
    while (input.size > 0) {
        struct framer whole = {0};
        struct framer split = {0};
        enum frame_status status = framer_scan(&whole, input, MAX_SIZE);
        REQUIRE(scan_in_steps(&split, input, step) == status);
        if (status != FRAME_COMPLETE) {
            return;
        }
        REQUIRE(whole.size == split.size && whole.too_deep == split.too_deep);
        REQUIRE(whole.size > 0 && whole.size <= input.size && whole.size <= MAX_SIZE);
        read_message((struct slice){input.data, whole.size}, whole.too_deep);
        input = (struct slice){input.data + whole.size, input.size - whole.size};
    }
}
