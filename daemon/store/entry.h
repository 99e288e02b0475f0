/*
 * One version of a value, collection, query result or resource. Its content never changes once it
 * is sealed, so a pin is just a reference.
 */
#pragma once

#include "daemon/base/blob.h"
#include "daemon/base/list.h"
#include "daemon/rows/rowset.h"

struct scope;
struct store;

struct entry {
    struct store *store;
    struct scope *charged; /* the managed scope that pays for it; NULL on the root */
    size_t holders;
    size_t bytes;
    uint64_t version;
    uint8_t depth;         /* of the scope that it was written to */
    uint64_t outdated_seq; /* when the root let go of it; 0 if it has not */
    bool is_replicated;    /* a worker was told that it may keep it */
    bool secret;
    bool is_error; /* a resource whose text is its error */
    struct blob *text;
    struct rowset *index; /* collections, and results given as entries */
    struct blob *meta;
    struct blob *meta_version;
    struct blob *omit;
    struct blob *pick;
    /* Not content: a write of the same bytes may change these two. */
    struct blob *tags;
    struct blob *load_params;
    struct list memos;
    bool has_digest;
    unsigned char digest[DIGEST_BYTES];
};

#define AUTO_ENTRY(name) __attribute__((cleanup(entry_clear))) struct entry *(name) = NULL

/* A draft, which owns whatever the caller puts in its fields. */
struct entry *entry_create(struct store *store, struct fault *fault);

/* Gives the draft a version and charges it to `scope`. It still has to be admitted. */
void entry_seal(struct entry *entry, struct scope *scope);

/* These accept NULL. */
struct entry *entry_hold(struct entry *entry);
void entry_clear(struct entry **entry);
void entry_assign(struct entry **target, struct entry *entry);

/* The bytes that dropping one reference would free. */
size_t entry_sole_bytes(const struct entry *entry);

bool entry_same_content(const struct entry *a, const struct entry *b);

/* Names the content across hosts and restarts, where versions mean nothing. NULL without memory. */
const unsigned char *entry_digest(struct entry *entry);

static inline struct rows entry_rows(const struct entry *entry) {
    return (struct rows){blob_slice(entry->text), entry->index};
}

static inline uint64_t entry_version(const struct entry *entry) {
    return entry ? entry->version : 0;
}
