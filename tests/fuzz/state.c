/*
 * The input is a state file, whose checksum is put right so that its records are reached. A bad
 * file restores nothing. A good one holds only safe text, and survives being saved and read again.
 */
#include "target.h"

#include "daemon/persist/state.h"
#include "daemon/store/cache.h"
#include "tests/unit/store/loopback.h"

#include <sodium.h>

enum {
    CHECKSUM_BYTES = 32
};

static void ignore(int client, struct slice message) {
    (void)client;
    (void)message;
}

static bool collect(void *buffer, struct slice bytes, struct fault *fault) {
    buffer_append(buffer, bytes);
    return buffer_check(buffer, fault);
}

/* Returns how many entries and pages are alive afterwards, and saves them again. */
static size_t restore(struct slice file, bool must_be_good, struct buffer *saved) {
    loopback_start((struct limits){0}, ignore);
    struct store *store = loopback_store();
    struct state_report report;
    struct fault fault;
    if (!state_decode(store, file, &report, &fault)) {
        require_fault(&fault);
        REQUIRE(!must_be_good && !cache_first(store) && store->groups.tag_count == 0);
    }
    size_t alive = 0;
    for (struct cached *cached = cache_first(store); cached; cached = cache_next(store, cached)) {
        alive += cached_is_alive(store, cached);
        if (cached->entry && cached->entry->rows) {
            AUTO_BUFFER(text);
            rowset_write_text(&text, cached->entry->rows);
            require_canonical(buffer_slice(&text));
        } else if (cached->entry) {
            require_canonical(blob_slice(cached->entry->text));
        }
    }
    REQUIRE(state_encode(store, collect, saved, &fault));
    loopback_send(0, SLICE("\x94\x00\x01\xa9page.list\x90"));
    loopback_send(0, SLICE("\x94\x00\x02\xa7inspect\x91\x81\xa5scope\xa4root"));
    pass_time(HOUR);
    loopback_stop();
    return alive;
}

void fuzz(struct slice input) {
    AUTO_COPY(file, input);
    if (file.size >= CHECKSUM_BYTES) {
        unsigned char *bytes = (unsigned char *)file.data;
        size_t covered = file.size - CHECKSUM_BYTES;
        REQUIRE(sodium_init() >= 0);
        crypto_generichash(bytes + covered, CHECKSUM_BYTES, bytes, covered, NULL, 0);
    }
    AUTO_BUFFER(saved);
    AUTO_BUFFER(saved_again);
    size_t alive = restore(file, false, &saved);
    REQUIRE(restore(buffer_slice(&saved), true, &saved_again) == alive);
}
