#include "daemon/store/lookup.h"

#include "daemon/store/cache.h"

struct entry *scope_own(struct store *store, struct scope *scope, const struct name *name) {
    if (scope_is_root(scope)) {
        struct cached *cached = cache_find(store, name);
        if (cached) {
            cache_touch(store, cached);
        }
        return cached ? cached->entry : NULL;
    }
    struct slot *slot = slot_find(store, scope, name);
    return slot ? slot->entry : NULL;
}

struct entry *scope_peek(struct store *store, struct scope *scope, const struct name *name) {
    for (; !scope_is_root(scope); scope = scope->parent) {
        struct slot *slot = slot_find(store, scope, name);
        if (slot && (slot->entry || slot->pinned)) {
            return slot->entry ? slot->entry : slot->pinned;
        }
    }
    return scope_own(store, scope, name);
}

static struct slot *pin_in(struct store *store, struct scope *scope, const struct name *name,
                           struct entry *entry, struct fault *fault) {
    struct slot *slot = slot_ensure(store, scope, name, fault);
    if (slot && !slot->pinned) {
        slot->pinned = entry_hold(entry);
    }
    return slot;
}

bool scope_pin(struct store *store, struct scope *scope, const struct name *name,
               struct entry *entry, struct fault *fault) {
    if (entry->depth == scope->depth) {
        return true;
    }
    /* Making room for a slot may evict the very entry. */
    AUTO_ENTRY(held);
    held = entry_hold(entry);
    if (entry->depth == 0 && scope != scope->managed) {
        struct slot *shared = pin_in(store, scope->managed, name, held, fault);
        if (!shared) {
            return false;
        }
        entry = shared->pinned;
    }
    return pin_in(store, scope, name, entry, fault) != NULL;
}

bool scope_note_miss(struct store *store, struct scope *scope, const struct name *name,
                     struct fault *fault) {
    if (scope_is_root(scope)) {
        return true;
    }
    struct slot *slot = slot_ensure(store, scope->managed, name, fault);
    if (slot) {
        slot->missed = true;
    }
    return slot != NULL;
}

bool scope_read(struct store *store, struct scope *scope, const struct name *name,
                struct entry **entry, struct fault *fault) {
    *entry = scope_peek(store, scope, name);
    return *entry ? scope_pin(store, scope, name, *entry, fault)
                  : scope_note_miss(store, scope, name, fault);
}

bool scope_hides(struct store *store, struct scope *scope, const struct name *name,
                 const struct entry *entry) {
    if (!entry || entry->secret) {
        return entry != NULL;
    }
    while (scope->depth > entry->depth) {
        scope = scope->parent;
    }
    const struct entry *current = scope_own(store, scope, name);
    return current && current->secret;
}
