#include "daemon/store/memo.h"

#include "daemon/store/admission.h"

struct memo {
    struct named named;
    struct list in_entry;
    struct list in_lru;
    struct computed computed;
};

void computed_clear(struct computed *computed) {
    blob_clear(&computed->text);
    blob_clear(&computed->extra);
}

static struct computed share(const struct computed *computed) {
    return (struct computed){blob_hold(computed->text), blob_hold(computed->extra),
                             computed->total};
}

static void memo_free(struct store *store, struct memo *memo) {
    table_remove(&store->names, &memo->named.node);
    list_unlink(&memo->in_entry);
    list_unlink(&memo->in_lru);
    computed_clear(&memo->computed);
    memory_free(&store->memory, MEMORY_MEMOS, memo);
}

bool memo_find(struct entry *entry, struct slice recipe, struct computed *computed) {
    struct store *store = entry->store;
    struct name name = name_of(NAME_MEMO, recipe);
    struct memo *memo = named_find(&store->names, entry, &name);
    if (!memo) {
        store->counters.memo_misses++;
        return false;
    }
    store->counters.memo_hits++;
    list_move_last(&store->memo_lru, &memo->in_lru);
    *computed = share(&memo->computed);
    return true;
}

void memo_keep(struct entry *entry, struct slice recipe, const struct computed *computed) {
    struct store *store = entry->store;
    size_t allowance = store->limits.max_memory / 4;
    if (computed->text->size + recipe.size > allowance) {
        return;
    }
    struct name name = name_of(NAME_MEMO, recipe);
    struct memo *memo = named_alloc(&store->memory, MEMORY_MEMOS, sizeof *memo, &name);
    if (!memo) {
        return;
    }
    memo->computed = share(computed);
    list_append(&entry->memos, &memo->in_entry);
    list_append(&store->memo_lru, &memo->in_lru);
    if (store_has_room(store, store->memory.by_kind[MEMORY_TABLES])) {
        table_prepare(&store->names);
    }
    named_insert(&store->names, &memo->named, entry);

    bool evicted = true;
    while (evicted &&
           (store->memory.by_kind[MEMORY_MEMOS] > allowance || !store_has_room(store, 0))) {
        evicted = memo_evict_oldest(store);
    }
}

bool memo_evict_oldest(struct store *store) {
    if (list_is_empty(&store->memo_lru)) {
        return false;
    }
    memo_free(store, CONTAINER_OF(store->memo_lru.next, struct memo, in_lru));
    return true;
}

void memos_free(struct entry *entry) {
    LIST_EACH_SAFE (link, &entry->memos) {
        memo_free(entry->store, CONTAINER_OF(link, struct memo, in_entry));
    }
}
