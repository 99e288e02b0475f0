#include "daemon/base/memory.h"

#include <malloc.h>
#include <stdlib.h>

const char *memory_kind_name(enum memory_kind kind) {
    static const char *const names[MEMORY_KIND_COUNT] = {
        "scopes",  "entries", "values", "pages",  "tags",
        "history", "leases",  "memos",  "tables", "queries",
    };
    return names[kind];
}

size_t memory_cost(const void *block) {
    return block ? malloc_usable_size((void *)block) + sizeof(size_t) : 0;
}

void *memory_alloc(struct memory *memory, enum memory_kind kind, size_t size) {
    void *block = calloc(1, size);
    memory_charge(memory, kind, memory_cost(block));
    return block;
}

void memory_free(struct memory *memory, enum memory_kind kind, void *block) {
    memory_refund(memory, kind, memory_cost(block));
    free(block);
}
