#include "daemon/store/follow.h"

#include "daemon/store/flight.h"
#include "daemon/store/history.h"
#include "daemon/store/slot.h"

static bool is_still_true(struct store *store, const struct scope *managed,
                          const struct slot *slot) {
    const struct name *name = &slot->named.name;
    if (name->kind == NAME_VALUE_SET) {
        return store->cache.value_added_seq <= managed->forked_seq;
    }
    const struct cached *current = cache_find(store, name);
    if (slot->missed) {
        return !current && !slot->pinned && !slot->followed_version;
    }
    return current && (!slot->pinned || slot->pinned->version == current->entry->version) &&
           (!slot->followed_version || slot->followed_version == current->entry->version);
}

/* Every pin and miss on the root is in the managed scope, whichever descendant made it. */
static bool tie_to_data(struct store *store, const struct page_write *write, struct ties *ties,
                        bool *outdated, struct fault *fault) {
    const struct scope *managed = write->scope->managed;
    *outdated = write->follows && managed->has_unfollowed_read;
    LIST_EACH (link, &managed->slots) {
        const struct slot *slot = CONTAINER_OF(link, struct slot, in_scope);
        bool was_present = slot->pinned || slot->followed_version;
        if ((slot->pinned && !ties_add_tags(ties, blob_slice(slot->pinned->tags), fault)) ||
            !ties_add_tags(ties, blob_slice(slot->followed_tags), fault)) {
            return false;
        }
        if (write->follows && (was_present || slot->missed)) {
            *outdated = *outdated || !is_still_true(store, managed, slot);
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
    bool outdated = false;
    if (!ties_add_tags(&ties, write->tags, fault) ||
        (write->scope && !tie_to_data(store, write, &ties, &outdated, fault))) {
        return false;
    }
    struct flight *flight = lease_check(store, write->lease, &store->root, &write->key).flight;
    uint64_t began_seq = earlier(write->began_seq, flight ? flight->lease : NEVER);
    began_seq = earlier(began_seq, write->scope ? write->scope->managed->forked_seq : NEVER);
    bool may_write = !write->lease.data || flight;
    *stored = may_write && !outdated && !history_outdates(store, &write->key, &ties, began_seq);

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
    }
    if (may_write) {
        flight_settle(store, &store->root, &write->key, &outcome);
    }
    return true;
}
