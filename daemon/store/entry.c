#include "daemon/store/entry.h"

#include "daemon/store/memo.h"
#include "daemon/store/store.h"

struct entry *entry_create(struct store *store, struct fault *fault) {
    struct entry *entry = memory_alloc(&store->memory, MEMORY_ENTRIES, sizeof *entry);
    if (!entry) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    entry->store = store;
    entry->holders = 1;
    list_init(&entry->memos);
    return entry;
}

#define BLOBS_OF(entry)                                                                    \
    {                                                                                      \
        (entry)->text, (entry)->meta, (entry)->meta_version, (entry)->omit, (entry)->pick, \
            (entry)->tags, (entry)->load_params                                            \
    }

static size_t index_bytes(const struct entry *entry) {
    return entry->index ? rowset_bytes(entry->index) : 0;
}

void entry_seal(struct entry *entry, struct scope *scope) {
    memory_charge(&entry->store->memory, MEMORY_ENTRIES, index_bytes(entry));
    entry->bytes = memory_cost(entry) + index_bytes(entry);
    struct blob *blobs[] = BLOBS_OF(entry);
    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        entry->bytes += memory_cost(blobs[i]);
    }
    entry->version = store_next_seq(entry->store);
    entry->depth = scope->depth;
    entry->charged = scope->managed;
    if (entry->charged) {
        entry->charged->bytes += entry->bytes;
    }
}

struct entry *entry_hold(struct entry *entry) {
    if (entry) {
        entry->holders++;
    }
    return entry;
}

static void destroy(struct entry *entry) {
    struct memory *memory = &entry->store->memory;
    memos_free(entry);
    if (entry->bytes > 0) {
        memory_refund(memory, MEMORY_ENTRIES, index_bytes(entry));
    }
    if (entry->charged) {
        entry->charged->bytes -= entry->bytes;
    }
    struct blob *blobs[] = BLOBS_OF(entry);
    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        blob_drop(blobs[i]);
    }
    rowset_destroy(entry->index);
    memory_free(memory, MEMORY_ENTRIES, entry);
}

void entry_clear(struct entry **entry) {
    entry_assign(entry, NULL);
}

void entry_assign(struct entry **target, struct entry *entry) {
    struct entry *previous = *target;
    *target = entry_hold(entry);
    if (previous && --previous->holders == 0) {
        destroy(previous);
    }
}

size_t entry_sole_bytes(const struct entry *entry) {
    if (!entry || entry->holders > 1) {
        return 0;
    }
    size_t bytes = memory_cost(entry) + index_bytes(entry);
    struct blob *blobs[] = BLOBS_OF(entry);
    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        bytes += blobs[i] && blobs[i]->holders == 1 ? memory_cost(blobs[i]) : 0;
    }
    return bytes;
}

bool entry_same_content(const struct entry *a, const struct entry *b) {
    return a->secret == b->secret && a->is_error == b->is_error && blob_equals(a->omit, b->omit) &&
           blob_equals(a->pick, b->pick) && blob_equals(a->meta, b->meta) &&
           blob_equals(a->meta_version, b->meta_version) && blob_equals(a->text, b->text) &&
           !a->index == !b->index && (!a->index || rowset_equals(a->index, b->index));
}

const unsigned char *entry_digest(struct entry *entry) {
    if (entry->has_digest) {
        return entry->digest;
    }
    AUTO_BUFFER(summary);
    buffer_append_byte(&summary, entry->secret ? 's' : 'p');
    struct blob *blobs[] = {entry->text, entry->meta, entry->meta_version, entry->omit,
                            entry->pick};
    for (size_t i = 0; i < COUNT_OF(blobs); i++) {
        buffer_append_byte(&summary, blobs[i] ? '+' : '-');
        if (blobs[i]) {
            buffer_append(&summary,
                          (struct slice){(const char *)blob_digest(blobs[i]), DIGEST_BYTES});
        }
    }
    struct fault ignored;
    if (entry->index && rowset_key_path(entry->index).data) {
        buffer_append(&summary, rowset_key_path(entry->index));
    } else if (entry->index && rowset_is_keyed(entry->index) &&
               !rowset_write_entries(&summary, entry_rows(entry), SLICE_ABSENT, true, &ignored)) {
        return NULL;
    }
    if (summary.failed) {
        return NULL;
    }
    digest_of(entry->digest, buffer_slice(&summary));
    entry->has_digest = true;
    return entry->digest;
}
