#include "daemon/store/slot.h"

#include "daemon/store/followed_result.h"
#include "daemon/store/lookup.h"
#include "daemon/store/store.h"
#include "daemon/store/wait.h"

enum {
    MOST_RULES = 64
};

struct slot *slot_find(const struct store *store, const struct scope *scope,
                       const struct name *name) {
    return named_find(&store->names, scope, name);
}

struct slot *slot_ensure(struct store *store, struct scope *scope, const struct name *name,
                         struct fault *fault) {
    struct slot *slot = slot_find(store, scope, name);
    if (slot) {
        return slot;
    }
    slot = named_alloc(&store->memory, MEMORY_SCOPES, sizeof *slot, name);
    slot = scope_keep(store, scope, slot, fault);
    if (slot) {
        named_insert(&store->names, &slot->named, scope);
        list_append(&scope->slots, &slot->in_scope);
        list_init(&slot->in_ended);
    }
    return slot;
}

void origin_free(struct store *store, struct scope *scope, struct origin *origin) {
    if (origin) {
        entry_clear(&origin->source);
        blob_drop(origin->keys);
        scope_free(store, scope, origin);
    }
}

void slot_set_origin(struct store *store, struct scope *scope, struct slot *slot,
                     struct origin *origin) {
    origin_free(store, scope, slot->origin);
    slot->origin = origin;
}

static void slot_free(struct store *store, struct scope *scope, struct slot *slot) {
    while (slot->rules) {
        struct include_rule *rule = slot->rules;
        slot->rules = rule->next;
        scope_free(store, scope, rule);
    }
    while (slot->results) {
        struct result_read *read = slot->results;
        slot->results = read->next;
        group_drop(store, &read->result->group);
        scope_free(store, scope, read);
    }
    origin_free(store, scope, slot->origin);
    entry_clear(&slot->entry);
    entry_clear(&slot->pinned);
    entry_clear(&slot->followed);
    table_remove(&store->names, &slot->named.node);
    list_unlink(&slot->in_scope);
    scope_free(store, scope, slot);
}

void slot_free_if_unused(struct store *store, struct scope *scope, struct slot *slot) {
    if (!slot->entry && !slot->pinned && !slot->listed_seq && !slot->shipped_version &&
        !slot->flushed && !slot->missed && !slot->rules && !slot->is_secret && !slot->has_loader &&
        !slot->followed && !slot->results) {
        slot_free(store, scope, slot);
    }
}

void slots_free(struct store *store, struct scope *scope) {
    LIST_EACH_SAFE (link, &scope->slots) {
        slot_free(store, scope, CONTAINER_OF(link, struct slot, in_scope));
    }
}

void slot_list(struct store *store, struct slot *slot) {
    if (!slot->listed_seq) {
        slot->listed_seq = store_next_seq(store);
    }
}

void resource_start(struct store *store, struct scope *scope, struct slot *slot) {
    struct resources *resources = &scope->status->resources;
    slot_list(store, slot);
    list_unlink(&slot->in_scope);
    list_append(resources->last->next, &slot->in_scope);
    resources->last = &slot->in_scope;
    resources->unflushed += !slot->flushed;
}

void resource_note_ended(struct scope *scope, struct slot *slot) {
    if (!slot->flushed) {
        list_append(&scope->status->resources.ended, &slot->in_ended);
    }
}

void slot_note_flushed(struct scope *scope, struct slot *slot) {
    if (slot_is_resource(slot) && !slot->flushed) {
        scope->status->resources.unflushed--;
        list_unlink(&slot->in_ended);
    }
}

static struct slice copy_into(char **target, struct slice text) {
    if (!text.data) {
        return SLICE_ABSENT;
    }
    struct slice copy = {memcpy(*target, text.data, text.size), text.size};
    *target += text.size;
    return copy;
}

static bool add_rule(struct store *store, struct scope *scope, struct slot *slot,
                     struct redaction redaction, struct fault *fault) {
    size_t count = 0;
    struct include_rule **last = &slot->rules;
    for (; *last; last = &(*last)->next, count++) {
        if (slice_equals((*last)->redaction.omit, redaction.omit) &&
            slice_equals((*last)->redaction.pick, redaction.pick)) {
            return true;
        }
    }
    if (count == MOST_RULES) {
        return fault_set(fault, FAULT_TOO_LARGE, "%s has %d includes with different omit or pick",
                         name_label(&slot->named.name).text, MOST_RULES);
    }
    size_t size = sizeof **last + redaction.omit.size + redaction.pick.size;
    *last = scope_keep(store, scope, memory_alloc(&store->memory, MEMORY_SCOPES, size), fault);
    if (!*last) {
        return false;
    }
    char *text = (*last)->text;
    (*last)->redaction.omit = copy_into(&text, redaction.omit);
    (*last)->redaction.pick = copy_into(&text, redaction.pick);
    if (slot->flushed) {
        /* What a flush carried cannot be taken back, so the next one warns. */
        slot->shipped_version = NEVER;
    }
    return true;
}

bool scope_include(struct store *store, struct scope *scope, const struct name *name,
                   struct redaction redaction, bool with_meta, struct fault *fault) {
    struct entry *entry = scope_peek(store, scope, name);
    if (scope_hides(store, scope, name, entry)) {
        return fault_set(fault, FAULT_INVALID_ARGUMENT, "%s is secret, so it cannot be included",
                         name_label(name).text);
    }
    bool is_shared = entry && entry->depth == 0;
    if (entry && !scope_pin(store, scope, name, entry, fault)) {
        return false;
    }
    if (is_shared) {
        scope_note_whole_read(store, scope, name);
    }
    struct slot *slot = slot_ensure(store, scope, name, fault);
    if (!slot) {
        return false;
    }
    if ((redaction.omit.data || redaction.pick.data) &&
        !add_rule(store, scope, slot, redaction, fault)) {
        slot_free_if_unused(store, scope, slot);
        return false;
    }
    if (!slot->included) {
        slot->included = true;
        slot->listed_seq = store_next_seq(store);
    }
    slot->without_meta = slot->without_meta || !with_meta;
    waits_wake_for_change(store, scope);
    return true;
}

bool scope_narrow(struct store *store, struct scope *scope, const struct name *name,
                  struct redaction redaction, bool secret, struct fault *fault) {
    struct scope *managed = scope->managed;
    struct slot *slot = slot_ensure(store, managed, name, fault);
    if (!slot) {
        return false;
    }
    bool is_good = (!redaction.omit.data && !redaction.pick.data) ||
                   add_rule(store, managed, slot, redaction, fault);
    slot->is_secret = slot->is_secret || (is_good && secret);
    slot_free_if_unused(store, managed, slot);
    return is_good;
}

bool scope_mark_used(struct store *store, struct scope *scope, const struct name *name,
                     struct fault *fault) {
    struct slot *slot = slot_ensure(store, scope, name, fault);
    if (slot) {
        slot->used = true;
        slot_list(store, slot);
    }
    return slot != NULL;
}
