/* Counts what stored data takes from the heap, allocator overhead included. */
#pragma once

#include <stddef.h>

enum memory_kind {
    MEMORY_SCOPES,
    MEMORY_ENTRIES,
    MEMORY_VALUES,
    MEMORY_PAGES,
    MEMORY_TAGS,
    MEMORY_HISTORY,
    MEMORY_LEASES,
    MEMORY_MEMOS,
    MEMORY_TABLES,
    MEMORY_QUERIES,
    MEMORY_KIND_COUNT,
};

struct memory {
    size_t used;
    size_t by_kind[MEMORY_KIND_COUNT];
    size_t reply_only; /* the part of `used` that nothing but a queued reply holds */
};

const char *memory_kind_name(enum memory_kind kind);

/* Zeroed and charged, or NULL. No limit applies here: see store_admit(). */
void *memory_alloc(struct memory *memory, enum memory_kind kind, size_t size);
void memory_free(struct memory *memory, enum memory_kind kind, void *block);

/* What a block from malloc costs; 0 for NULL. */
size_t memory_cost(const void *block);

static inline void memory_charge(struct memory *memory, enum memory_kind kind, size_t bytes) {
    memory->used += bytes;
    memory->by_kind[kind] += bytes;
}

static inline void memory_refund(struct memory *memory, enum memory_kind kind, size_t bytes) {
    memory->used -= bytes;
    memory->by_kind[kind] -= bytes;
}
