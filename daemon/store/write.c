#include "daemon/store/write.h"

#include "daemon/store/admission.h"
#include "daemon/store/cache_put.h"
#include "daemon/store/feed.h"
#include "daemon/store/flight.h"
#include "daemon/store/history.h"
#include "daemon/store/lease.h"
#include "daemon/store/lookup.h"
#include "daemon/store/overtaken.h"
#include "daemon/store/purge.h"
#include "daemon/store/scope_tree.h"

/* Leaves the slot without touching it if the content is the same, which keeps the version. */
struct slot *store_write_slot(struct store *store, struct scope *scope, const struct name *name,
                              struct entry *draft, struct fault *fault) {
    struct slot *slot = slot_find(store, scope, name);
    if (slot && slot->entry && entry_same_content(slot->entry, draft)) {
        return slot;
    }
    entry_seal(draft, scope);
    const struct entry *inherited = slot && !slot->entry ? slot->pinned : NULL;
    if (inherited && entry_same_content(inherited, draft)) {
        draft->version = inherited->version;
    }
    struct claim claim = {.scope = scope, .replaces_entry = slot ? slot->entry : NULL};
    if (slot ? !store_admit(store, claim, fault)
             : !(slot = slot_ensure(store, scope, name, fault))) {
        return NULL;
    }
    entry_assign(&slot->entry, draft);
    waits_wake_for_change(store, scope);
    return slot;
}

struct cached *store_write_root(struct store *store, struct cache_write write,
                                struct fault *fault) {
    struct entry *draft = write.entry;
    AUTO_ENTRY(entry);
    entry = entry_hold(scope_own(store, &store->root, write.name));
    if (entry && entry_same_content(entry, draft)) {
        /* The copy would only take room from others. */
        blob_clear(&draft->text);
        rowset_clear(&draft->rows);
        draft->version = entry->version;
    } else {
        entry_join_family(draft, entry);
        entry_assign(&entry, draft);
        entry_seal(entry, &store->root);
    }
    write.entry = entry;
    struct cached *cached = cache_put(store, write, fault);
    if (cached) {
        blob_assign(&entry->tags, draft->tags);
        blob_assign(&entry->load_params, draft->load_params);
    }
    return cached;
}

/* A load may have read its data as soon as it had the lease, and an edit keeps older rows. */
static uint64_t data_age(const struct store *store, const struct write *write,
                         const struct flight *leased, const struct cached *old) {
    if (write->is_edit && old) {
        return cached_age(store, old);
    }
    return leased ? store->now - leased->granted_at : 0;
}

/* The rules are as lasting as the most lasting of them. */
static enum rules_origin rules_origin_after(struct store *store, const struct write *write) {
    const struct entry *draft = write->draft;
    bool declares = (draft->secret && write->declares.secret) ||
                    (draft->omit && write->declares.omit) || (draft->pick && write->declares.pick);
    bool inherits = (draft->secret && !write->declares.secret) ||
                    (draft->omit && !write->declares.omit) ||
                    (draft->pick && !write->declares.pick);
    if (declares && !write->lease.data) {
        return RULES_FROM_WRITE;
    }
    return inherits ? root_rules(store, &write->name).origin : RULES_FROM_LOADER;
}

/* Under a lease it is a loader's write, whatever form it takes. */
static bool leaves_partial(struct store *store, const struct write *write) {
    if (!write->is_edit || write->lease.data || !scope_is_root(write->scope)) {
        return false;
    }
    const struct cached *old = cache_find(store, &write->name);
    return !old || old->marks.is_partial;
}

static struct entry *write_entry(struct store *store, const struct write *write,
                                 const struct flight *leased, struct ties *tags,
                                 struct fault *fault) {
    if (!scope_is_root(write->scope)) {
        struct slot *slot =
            store_write_slot(store, write->scope, &write->name, write->draft, fault);
        if (slot) {
            blob_assign(&slot->entry->load_params, write->draft->load_params);
        }
        return slot ? slot->entry : NULL;
    }
    struct entry_marks marks = {
        .is_partial = leaves_partial(store, write),
        .by_request = write->by_request && write->name.kind == NAME_VALUE,
        .is_personal = write->is_personal,
        .rules_origin = rules_origin_after(store, write),
        .cleared_rules = (write->declares.omit && !write->draft->omit ? RULE_OMIT : 0) |
                         (write->declares.pick && !write->draft->pick ? RULE_PICK : 0),
    };
    const struct cached *old = cache_find(store, &write->name);
    /* A refresh does not make evictable what somebody relies on. */
    bool is_relied_on = old && old->standing.class == EVICT_NEVER && !old->marks.is_partial;
    marks.is_evictable = write->by_request && write->life.gone_at == NEVER && !is_relied_on;
    struct written news = {
        .is_leased = write->lease.data != NULL,
        .is_edit = write->is_edit,
        .had_copy = old != NULL,
        /* Other hosts may have the whole, which lacks this upsert. */
        .replaces_shared = marks.is_partial || (old && cached_is_shared(old)),
    };
    bool has_loader = leased || (write->is_edit && old && old->has_loader);
    struct life life = write->life;
    life.age_before = data_age(store, write, leased, old) - (store->now - life.stored_at);
    struct cache_write put = {&write->name, write->draft, .life = life, tags, .marks = marks};
    news.cached = store_write_root(store, put, fault);
    if (news.cached) {
        news.cached->writer = write->writer;
        news.cached->has_loader = has_loader;
        feed_publish(store, (struct change){CHANGE_WRITTEN, .name = &write->name, &news});
    }
    return news.cached ? news.cached->entry : NULL;
}

/* A name that only this host ever held is no news to the others. */
static void publish_removal(struct store *store, const struct scope *scope, const struct name *name,
                            bool only_if_absent) {
    if (scope_is_root(scope)) {
        const struct cached *cached = cache_find(store, name);
        if (!cached || (!only_if_absent && cached_is_shared(cached))) {
            feed_publish(store, (struct change){CHANGE_REMOVED, .name = name});
        }
    }
}

static struct scope *holder_of_lease(struct store *store, const struct write *write,
                                     struct slice scope_id) {
    struct scope *reader = scope_id.size > 0 ? scope_by_id(store, scope_id) : NULL;
    return reader && !scope_is_root(reader) && scope_is_within(reader, write->scope) ? reader
                                                                                     : NULL;
}

/* So that it can be pinned although it is not stored. */
static bool admit_draft(struct store *store, const struct write *write, struct scope *reader) {
    struct entry *draft = write->draft;
    struct fault ignored;
    if (draft->version != 0) {
        return true;
    }
    entry_seal(draft, write->scope);
    struct claim claim = {reader                  ? reader
                          : write->scope->managed ? write->scope
                                                  : NULL,
                          .shared_bytes = draft->charged ? 0 : draft->bytes};
    return store_admit(store, claim, &ignored);
}

/* What does not fit leaves the holder as it would be without `for`, and the waiters waiting. */
static struct entry *share_unstored(struct store *store, const struct write *write,
                                    const struct lease_claim *lease, const struct ties *tags) {
    struct scope *reader = holder_of_lease(store, write, lease->pin_for);
    bool may_answer = scope_is_root(write->scope) && !write->refused;
    if ((!reader && !may_answer) || !admit_draft(store, write, reader)) {
        return NULL;
    }
    if (may_answer) {
        uint64_t changed_seq = first_outdating_change(store, &write->name, tags, lease->granted_seq,
                                                      lease->granted_seq);
        answer_early_waiters(store, &write->name, changed_seq,
                             &(struct outcome){WAKE_WRITTEN, .entry = write->draft});
    }
    return write->draft;
}

static void pin_for_holder(struct store *store, const struct write *write, struct slice scope_id,
                           struct entry *entry) {
    struct scope *reader = holder_of_lease(store, write, scope_id);
    if (reader) {
        struct fault ignored;
        scope_pin(store, reader, &write->name, entry, &ignored);
        if (!write->by_request) {
            /* Its loader has seen every row, and may render from those without a word. */
            scope_note_whole_read(store, reader, &write->name);
        }
        waits_wake_for_change(store, reader);
    }
}

bool store_write(struct store *store, const struct write *write, bool *stored,
                 struct fault *fault) {
    AUTO_TIES(tags, store);
    if (write->draft && !ties_add_tags(&tags, blob_slice(write->draft->tags), fault)) {
        return false;
    }
    struct lease_claim lease = lease_check(store, write->lease, write->scope, &write->name);
    bool may_write = !write->lease.data || lease.flight;
    bool overtaken = lease.flight && scope_is_root(write->scope) &&
                     history_outdates(store, &write->name, &tags, lease.granted_seq);
    *stored = write->draft && !write->refused && may_write && !overtaken;

    if (scope_is_root(write->scope) && !write->lease.data && !write->is_from_config) {
        namespaces_outdate_others(store, &write->name, true);
    }
    bool is_partial = leaves_partial(store, write);
    if (write->draft && lease.flight && lease.flight->load_params) {
        blob_assign(&write->draft->load_params, lease.flight->load_params);
    }
    AUTO_ENTRY(written);
    AUTO_ENTRY(unstored);
    if (!*stored && write->draft && lease.granted_seq) {
        unstored = entry_hold(share_unstored(store, write, &lease, &tags));
    }
    if (*stored) {
        written = entry_hold(write_entry(store, write, lease.flight, &tags, fault));
        if (!written) {
            return false;
        }
    }
    if (!*stored && !write->lease.data) {
        /* An update that found nothing to change still outdates what others hold or are loading. */
        publish_removal(store, write->scope, &write->name, true);
    }
    if (may_write) {
        struct entry *whole = is_partial ? NULL : written;
        struct outcome outcome = {whole ? WAKE_WRITTEN : WAKE_LOOK_AGAIN, .entry = whole};
        if (lease.flight) {
            flight_end(store, lease.flight, &outcome);
        } else {
            flight_settle(store, write->scope, &write->name, &outcome);
        }
    }
    if (written || unstored) {
        pin_for_holder(store, write, lease.pin_for, written ? written : unstored);
    }
    return true;
}

bool store_unset(struct store *store, struct scope *scope, const struct name *name) {
    publish_removal(store, scope, name, false);
    flight_settle(store, scope, name, &(struct outcome){.reason = WAKE_LOOK_AGAIN});
    if (scope_is_root(scope)) {
        namespaces_outdate_others(store, name, true);
        struct cached *cached = cache_find(store, name);
        const struct group *followers = group_find(store, name);
        kept_rules_drop(store, name);
        feed_touch(store, name);
        if (cached) {
            cached_drop_rules(store, cached);
            cache_withdraw(store, cached, ENDING_REMOVED);
        } else if (followers && followers->has_lapsed) {
            group_make_gone(store, name);
        }
        return cached != NULL;
    }
    struct slot *slot = slot_find(store, scope, name);
    bool held = slot && slot->entry;
    if (held) {
        entry_clear(&slot->entry);
        slot_free_if_unused(store, scope, slot);
        waits_wake_for_change(store, scope);
    }
    return held;
}
