#include "daemon/store/follow.h"

#include "daemon/store/cache_put.h"
#include "daemon/store/feed.h"
#include "daemon/store/flight.h"
#include "daemon/store/followed_result.h"
#include "daemon/store/history.h"
#include "daemon/store/lease.h"
#include "daemon/store/overtaken.h"
#include "daemon/store/slot.h"

/* The seq of the change that outdated a version that was read; NEVER if it is still the root's. */
static uint64_t outdated_at(const struct scope *managed, const struct cached *current,
                            const struct entry *read) {
    if (!read || (current && current->entry->version == read->version)) {
        return NEVER;
    }
    return read->outdated_seq ? read->outdated_seq : managed->forked_seq + 1;
}

/* Where the time of the change is not known, it counts as made just after the fork. */
static uint64_t slot_outdated_at(struct store *store, const struct scope *managed,
                                 const struct slot *slot) {
    const struct name *name = &slot->named.name;
    if (name->kind == NAME_VALUE_SET) {
        return store->cache.value_added_seq <= managed->forked_seq ? NEVER
                                                                   : managed->forked_seq + 1;
    }
    const struct cached *current = cache_find(store, name);
    if (slot->missed) {
        return !current && !slot->pinned && !slot->followed ? NEVER : managed->forked_seq + 1;
    }
    return earlier(outdated_at(managed, current, slot->pinned),
                   outdated_at(managed, current, slot->followed));
}

static bool tie_to_tags_of(struct ties *ties, const struct entry *entry, struct fault *fault) {
    return !entry || ties_add_tags(ties, blob_slice(entry->tags), fault);
}

static bool is_followed_by_queries(const struct page_write *write, const struct slot *slot) {
    return write->follows && slot->results && !slot->is_read_whole && !slot->missed;
}

static uint64_t results_outdated_at(struct store *store, const struct page_write *write,
                                    const struct slot *slot) {
    bool holds = !slot->results || cache_find(store, &slot->named.name);
    /* Without a tie to a result, the page would not be checked again. */
    uint64_t since = is_followed_by_queries(write, slot) ? write->checked_seq : NEVER;
    for (const struct result_read *read = slot->results; holds && read; read = read->next) {
        holds = followed_result_held_since(read->result, since);
    }
    if (holds) {
        return NEVER;
    }
    bool knows_when = slot->pinned && slot->pinned->outdated_seq && !slot->followed;
    return knows_when ? slot->pinned->outdated_seq : write->scope->managed->forked_seq + 1;
}

static bool tie_to_tags(struct store *store, struct ties *ties, const struct slot *slot,
                        struct fault *fault) {
    const struct cached *current = slot->results ? cache_find(store, &slot->named.name) : NULL;
    return tie_to_tags_of(ties, slot->pinned, fault) &&
           tie_to_tags_of(ties, slot->followed, fault) &&
           tie_to_tags_of(ties, current ? current->entry : NULL, fault);
}

static bool tie_to_results(struct ties *ties, const struct slot *slot, struct fault *fault) {
    bool is_good = ties_add_by_queries(ties, &slot->named.name, fault);
    for (const struct result_read *read = slot->results; is_good && read; read = read->next) {
        is_good = ties_add(ties, &read->result->group.named.name, true, fault);
    }
    return is_good;
}

static bool tie_to_slot(struct store *store, const struct page_write *write, struct ties *ties,
                        const struct slot *slot, uint64_t *outdated_seq, struct fault *fault) {
    if (write->follows) {
        *outdated_seq = earlier(*outdated_seq, results_outdated_at(store, write, slot));
    }
    if (is_followed_by_queries(write, slot)) {
        return tie_to_results(ties, slot, fault);
    }
    bool was_present = slot->pinned || slot->followed || slot->results;
    if (!tie_to_tags(store, ties, slot, fault)) {
        return false;
    }
    if (!write->follows || (!was_present && !slot->missed)) {
        return true;
    }
    *outdated_seq = earlier(*outdated_seq, slot_outdated_at(store, write->scope->managed, slot));
    return ties_add(ties, &slot->named.name, was_present, fault);
}

/* Every pin and miss on the root is in the managed scope, whichever descendant made it. */
static bool tie_to_data(struct store *store, const struct page_write *write, struct ties *ties,
                        uint64_t *outdated_seq, struct fault *fault) {
    const struct scope *managed = write->scope->managed;
    *outdated_seq = managed->has_unfollowed_read ? managed->forked_seq + 1 : NEVER;
    LIST_EACH (link, &managed->slots) {
        if (!tie_to_slot(store, write, ties, CONTAINER_OF(link, struct slot, in_scope),
                         outdated_seq, fault)) {
            return false;
        }
    }
    /* These come last, so that a tag which the page has for another reason too is its own. */
    size_t own_count = ties_count(ties);
    LIST_EACH (link, &managed->slots) {
        const struct slot *slot = CONTAINER_OF(link, struct slot, in_scope);
        if (is_followed_by_queries(write, slot) && !tie_to_tags(store, ties, slot, fault)) {
            return false;
        }
    }
    ties_mark_inherited(ties, own_count);
    return true;
}

static bool has_result_in_doubt(const struct ties *ties) {
    for (size_t i = 0; i < ties_count(ties); i++) {
        const struct followed_result *result = group_result(ties_at(ties, i)->group);
        if (result && result->doubted_at != NEVER) {
            return true;
        }
    }
    return false;
}

bool store_write_page(struct store *store, const struct page_write *write, bool *stored,
                      struct fault *fault) {
    AUTO_TIES(ties, store);
    uint64_t outdated_seq = NEVER;
    if (!ties_add_tags(&ties, write->tags, fault) ||
        (write->scope && !tie_to_data(store, write, &ties, &outdated_seq, fault))) {
        return false;
    }
    struct lease_claim lease = lease_check(store, write->lease, &store->root, &write->key);
    struct flight *flight = lease.flight;
    uint64_t began_seq = earlier(write->began_seq, lease.granted_seq ? lease.granted_seq : NEVER);
    began_seq = earlier(began_seq, write->scope ? write->scope->managed->forked_seq : NEVER);
    bool may_write = !write->lease.data || flight;
    *stored = may_write && outdated_seq == NEVER &&
              !history_outdates(store, &write->key, &ties, began_seq);

    struct outcome outcome = {.reason = WAKE_LOOK_AGAIN};
    if (*stored) {
        bool is_in_doubt = has_result_in_doubt(&ties);
        struct cache_write put = {&write->key, .page = write->page, write->life, &ties,
                                  write->scope};
        struct written news = {
            .cached = cache_put(store, put, fault),
            .is_leased = flight != NULL,
            .is_render = began_seq != NEVER,
        };
        if (!news.cached) {
            return false;
        }
        feed_publish(store, (struct change){CHANGE_WRITTEN, .name = &write->key, &news});
        /* Some waiters may have come after the change that cast the doubt. */
        outcome = is_in_doubt ? outcome : (struct outcome){WAKE_WRITTEN, .page = write->page};
    } else if (lease.granted_seq) {
        uint64_t changed_seq =
            first_outdating_change(store, &write->key, &ties, began_seq, lease.granted_seq);
        answer_early_waiters(store, &write->key, earlier(changed_seq, outdated_seq),
                             &(struct outcome){WAKE_WRITTEN, .page = write->page});
    }
    if (flight) {
        flight_end(store, flight, &outcome);
    } else if (may_write) {
        flight_settle(store, &store->root, &write->key, &outcome);
    }
    return true;
}
