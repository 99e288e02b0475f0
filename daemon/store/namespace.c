#include "daemon/store/namespace.h"

#include "daemon/store/flight.h"
#include "daemon/store/purge.h"
#include "daemon/store/write.h"

struct config_value {
    struct named named;
    struct list in_config;
    struct blob *text;
    bool secret;
};

static struct space *space_find(struct store *store, struct slice text) {
    for (size_t i = 0; i < MOST_NAMESPACES; i++) {
        if (slice_equals(space_text(&store->namespaces.slots[i]), text)) {
            return &store->namespaces.slots[i];
        }
    }
    return NULL;
}

static struct space *space_ensure(struct store *store, struct slice text, struct fault *fault) {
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

static void drop_kept_rules(struct store *store, const struct space *space) {
    for (enum rules_origin origin = 0; origin < RULES_ORIGIN_COUNT; origin++) {
        LIST_EACH_SAFE (link, &store->kept.by_origin[origin]) {
            const struct name *name = &CONTAINER_OF(link, struct kept_rules, in_origin)->named.name;
            if (slice_equals(name_namespace(name), space_text(space))) {
                kept_rules_drop(store, name);
            }
        }
    }
}

/* Without memory for the purge, it counts as just used, and is tried again later. */
static void space_remove(struct store *store, struct space *space) {
    struct invalidation everything = {.target = PURGE_NAMESPACE, .text = space_text(space)};
    struct list *waiters;
    struct fault ignored;
    space->idle_since = store->now;
    if (purge_start(store, &everything, &waiters, &ignored)) {
        drop_kept_rules(store, space);
        space->size = 0;
        store->namespaces.count--;
    }
}

static const struct space *longest_idle(const struct store *store) {
    const struct space *found = NULL;
    for (size_t i = 0; store->namespaces.count > 0 && i < MOST_NAMESPACES; i++) {
        const struct space *space = &store->namespaces.slots[i];
        if (space->size > 0 && space->connections == 0 &&
            (!found || space->idle_since < found->idle_since)) {
            found = space;
        }
    }
    return found;
}

static void remove_longest_idle(struct store *store) {
    const struct space *idle = longest_idle(store);
    if (idle) {
        space_remove(store, space_find(store, space_text(idle)));
    }
}

static bool put_config_value(struct store *store, const struct config_value *value,
                             const struct space *space, struct fault *fault) {
    char text[NAME_MAX_BYTES];
    struct write write = {
        .scope = &store->root,
        .declares = {.secret = true},
        .life = life_of(store, NEVER, 0),
        .is_from_config = true,
    };
    AUTO_ENTRY(draft);
    if (!name_within(&write.name, &value->named.name, space_text(space), text, fault) ||
        !(write.draft = draft = entry_create(store, fault))) {
        return false;
    }
    struct entry_rules inherited = root_rules(store, &write.name).rules;
    draft->text = blob_hold(value->text);
    draft->secret = value->secret;
    draft->omit = blob_hold(inherited.omit);
    draft->pick = blob_hold(inherited.pick);
    bool stored;
    if (!store_write(store, &write, &stored, fault)) {
        return fault_place(fault, "root: %s", quote(value->named.name.text).text);
    }
    cache_find(store, &write.name)->from_settings = true;
    return true;
}

struct space *namespace_join(struct store *store, struct slice text, struct fault *fault) {
    if (!namespace_is_valid(text)) {
        (void)fault_set(
            fault, FAULT_INVALID_ARGUMENT,
            "namespace: expected 1 to %d letters, digits, \".\", \"_\" or \"-\", got %s",
            NAMESPACE_MAX_BYTES, quote(text).text);
        return NULL;
    }
    if (!space_find(store, text) && store->namespaces.count == MOST_NAMESPACES) {
        remove_longest_idle(store);
    }
    struct space *space = space_ensure(store, text, fault);
    if (space && !space->opened_seq) {
        /* What is left of an earlier namespace of this name has missed invalidations. */
        purges_finish(store);
        LIST_EACH (link, &store->namespaces.config) {
            if (!put_config_value(store, CONTAINER_OF(link, struct config_value, in_config), space,
                                  fault)) {
                return NULL;
            }
        }
        space->opened_seq = store_next_seq(store);
    }
    if (space) {
        space->connections++;
    }
    return space;
}

void namespace_leave(struct store *store, struct space *space) {
    if (space) {
        space->connections--;
        space->idle_since = store->now;
    }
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

/* A record that the first release can read does not say how its entry came to be. */
static bool may_have_loader(const struct cached *cached) {
    return cached->has_loader || (cached->writer == 0 && cached_is_shared(cached) &&
                                  name_namespace(&cached->named.name).size == 0);
}

void namespaces_outdate_others(struct store *store, const struct name *name, bool tells_peers) {
    struct name_cursor other;
    other.next = 0;
    while (store->namespaces.count > 0 && namespaces_next_name(store, name, &other)) {
        const struct cached *cached = cache_find(store, &other.name);
        if (name_equals(&other.name, name) || (cached && !may_have_loader(cached))) {
            continue;
        }
        if (tells_peers && (!cached || cached_is_shared(cached))) {
            feed_publish(store, (struct change){CHANGE_REMOVED, .name = &other.name});
        }
        if (cached || flight_find(store, &store->root, &other.name)) {
            purge_name(store, &other.name, false);
        }
    }
}

bool namespaces_set_config(struct store *store, struct slice key, struct slice text, bool secret,
                           struct fault *fault) {
    struct name name = name_of(NAME_VALUE, key);
    struct config_value *value = named_alloc(&store->memory, MEMORY_TABLES, sizeof *value, &name);
    if (!value) {
        return fault_no_memory(fault);
    }
    if (!blob_copy(&value->text, &store->memory, MEMORY_VALUES, text, fault)) {
        memory_free(&store->memory, MEMORY_TABLES, value);
        return false;
    }
    value->secret = secret;
    list_append(&store->namespaces.config, &value->in_config);
    bool is_good = put_config_value(store, value, NULL, fault);
    for (size_t i = 0; is_good && i < MOST_NAMESPACES; i++) {
        const struct space *space = &store->namespaces.slots[i];
        is_good =
            !space->size || !space->opened_seq || put_config_value(store, value, space, fault);
    }
    /* An entry that had the same text has kept its own copy, which will do for both. */
    const struct cached *cached = is_good ? cache_find(store, &name) : NULL;
    if (cached) {
        blob_assign(&value->text, cached->entry->text);
    }
    return is_good;
}

void namespaces_forget_config(struct store *store) {
    LIST_EACH_SAFE (link, &store->namespaces.config) {
        struct config_value *value = CONTAINER_OF(link, struct config_value, in_config);
        list_unlink(link);
        blob_drop(value->text);
        memory_free(&store->memory, MEMORY_TABLES, value);
    }
}

void namespaces_expire(struct store *store) {
    if (namespaces_next_deadline(store) <= store->now) {
        remove_longest_idle(store);
    }
}

uint64_t namespaces_next_deadline(const struct store *store) {
    const struct space *idle = longest_idle(store);
    return idle ? idle->idle_since + store->limits.namespace_ttl_ms : NEVER;
}
