#include "daemon/store/namespace.h"

struct space *space_find(struct store *store, struct slice text) {
    for (size_t i = 0; i < MOST_NAMESPACES; i++) {
        if (slice_equals(space_text(&store->namespaces.slots[i]), text)) {
            return &store->namespaces.slots[i];
        }
    }
    return NULL;
}

struct space *space_ensure(struct store *store, struct slice text, struct fault *fault) {
    struct space *space = space_find(store, text);
    if (space) {
        return space;
    }
    space = space_find(store, SLICE(""));
    if (!space) {
        (void)fault_set(fault, FAULT_TOO_LARGE, "namespace: %d are in use, which is the most",
                        MOST_NAMESPACES);
        return NULL;
    }
    *space = (struct space){.size = text.size, .idle_since = store->now};
    memcpy(space->text, text.data, text.size);
    store->namespaces.count++;
    return space;
}

bool namespace_note(struct store *store, const struct name *name, struct fault *fault) {
    struct slice text = name_namespace(name);
    return text.size == 0 || space_ensure(store, text, fault);
}

bool namespaces_next_name(const struct store *store, const struct name *name,
                          struct name_cursor *cursor) {
    struct fault too_long;
    size_t end = store->namespaces.count > 0 ? MOST_NAMESPACES + 1 : 1;
    while (cursor->next < end) {
        size_t at = cursor->next++;
        const struct space *space = at > 0 ? &store->namespaces.slots[at - 1] : NULL;
        if ((!space || space->size > 0) &&
            name_within(&cursor->name, name, space_text(space), cursor->text, &too_long)) {
            return true;
        }
    }
    return false;
}
