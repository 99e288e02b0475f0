#include "daemon/base/blob.h"

#include <sodium.h>
#include <stdlib.h>

#define HEADER_BYTES offsetof(struct blob, data)

static struct blob *adopt(struct memory *memory, enum memory_kind kind, void *block, size_t size) {
    struct blob *blob = memset(block, 0, HEADER_BYTES);
    blob->memory = memory;
    blob->size = size;
    blob->holders = 1;
    blob->kind = (uint8_t)kind;
    memory_charge(memory, kind, memory_cost(blob));
    return blob;
}

void blob_begin(struct buffer *buffer) {
    if (buffer_reserve(buffer, sizeof(struct blob))) {
        buffer->size = HEADER_BYTES;
    }
}

struct blob *blob_finish(struct memory *memory, enum memory_kind kind, struct buffer *buffer,
                         struct fault *fault) {
    if (!buffer_check(buffer, fault)) {
        return NULL;
    }
    size_t size = buffer->size - HEADER_BYTES;
    void *fitted = realloc(buffer->data, sizeof(struct blob) + size);
    struct blob *blob = adopt(memory, kind, fitted ? fitted : buffer->data, size);
    *buffer = (struct buffer){0};
    return blob;
}

bool blob_copy(struct blob **blob, struct memory *memory, enum memory_kind kind, struct slice bytes,
               struct fault *fault) {
    blob_clear(blob);
    if (!bytes.data) {
        return true;
    }
    void *block = malloc(sizeof(struct blob) + bytes.size);
    if (!block) {
        return fault_no_memory(fault);
    }
    *blob = adopt(memory, kind, block, bytes.size);
    memcpy((*blob)->data, bytes.data, bytes.size);
    return true;
}

static size_t reply_only_cost(const struct blob *blob) {
    return blob->holders > 0 && blob->holders == blob->replies ? memory_cost(blob) : 0;
}

static void count_holders(struct blob *blob, int holders, int replies) {
    blob->memory->reply_only -= reply_only_cost(blob);
    blob->holders += (uint32_t)holders;
    blob->replies += (uint32_t)replies;
    blob->memory->reply_only += reply_only_cost(blob);
    if (blob->holders == 0) {
        memory_free(blob->memory, blob->kind, blob);
    }
}

struct blob *blob_hold(struct blob *blob) {
    if (blob) {
        blob->memory->reply_only -= reply_only_cost(blob);
        blob->holders++;
    }
    return blob;
}

void blob_drop(struct blob *blob) {
    if (blob) {
        count_holders(blob, -1, 0);
    }
}

void blob_clear(struct blob **blob) {
    blob_drop(*blob);
    *blob = NULL;
}

void blob_assign(struct blob **target, struct blob *blob) {
    struct blob *previous = *target;
    *target = blob_hold(blob);
    blob_drop(previous);
}

bool blob_equals(const struct blob *a, const struct blob *b) {
    return a == b || (a && b && slice_equals(blob_slice(a), blob_slice(b)));
}

void blob_hold_for_reply(struct blob *blob) {
    count_holders(blob, 1, 1);
}

void blob_drop_for_reply(struct blob *blob) {
    count_holders(blob, -1, -1);
}

void digest_of(unsigned char digest[DIGEST_BYTES], struct slice bytes) {
    crypto_generichash(digest, DIGEST_BYTES, (const unsigned char *)bytes.data, bytes.size, NULL,
                       0);
}

const unsigned char *blob_digest(struct blob *blob) {
    if (!blob->has_digest) {
        digest_of(blob->digest, blob_slice(blob));
        blob->has_digest = true;
    }
    return blob->digest;
}

void blob_summarize(struct buffer *summary, struct blob *blob) {
    buffer_append_byte(summary, blob ? '+' : '-');
    if (blob) {
        buffer_append(summary, (struct slice){(const char *)blob_digest(blob), DIGEST_BYTES});
    }
}
