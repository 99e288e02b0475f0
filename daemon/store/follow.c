#include "daemon/store/follow.h"

#include "daemon/store/flight.h"
#include "daemon/store/history.h"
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

/* Every pin and miss on the root is in the managed scope, whichever descendant made it. */
static bool tie_to_data(struct store *store, const struct page_write *write, struct ties *ties,
                        uint64_t *outdated_seq, struct fault *fault) {
    const struct scope *managed = write->scope->managed;
    *outdated_seq = managed->has_unfollowed_read ? managed->forked_seq + 1 : NEVER;
    LIST_EACH (link, &managed->slots) {
        const struct slot *slot = CONTAINER_OF(link, struct slot, in_scope);
        bool was_present = slot->pinned || slot->followed;
        if (!tie_to_tags_of(ties, slot->pinned, fault) ||
            !tie_to_tags_of(ties, slot->followed, fault)) {
            return false;
        }
        if (write->follows && (was_present || slot->missed)) {
            *outdated_seq = earlier(*outdated_seq, slot_outdated_at(store, managed, slot));
            if (!ties_add(ties, &slot->named.name, was_present, fault)) {
                return false;
            }
        }
    }
    return true;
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
        outcome = (struct outcome){WAKE_WRITTEN, .page = write->page};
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
