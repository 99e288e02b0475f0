#include "daemon/store/cache.h"

#include "daemon/store/admission.h"

static struct cached *cached_of(const struct tree_node *node) {
    return node ? CONTAINER_OF(node, struct cached, by_name) : NULL;
}

static int compare_names(const struct tree_node *a, const struct tree_node *b) {
    const struct name *first = &CONTAINER_OF(a, struct cached, by_name)->named.name;
    const struct name *second = &CONTAINER_OF(b, struct cached, by_name)->named.name;
    return first->kind != second->kind ? (int)first->kind - (int)second->kind
                                       : slice_compare(first->text, second->text);
}

void cache_init(struct cache *cache) {
    cache->by_name.compare = compare_names;
    timers_init(&cache->expiry);
    list_init(&cache->lru);
}

struct life life_of(const struct store *store, uint64_t ttl_ms, uint64_t stale_ms) {
    uint64_t now = store->now;
    return ttl_ms == NEVER
               ? (struct life){now, 0, NEVER, NEVER, 0, false}
               : (struct life){now, 0, now + ttl_ms, now + ttl_ms + stale_ms, stale_ms, false};
}

static enum memory_kind kind_for(const struct name *name) {
    return name->kind == NAME_PAGE ? MEMORY_PAGES : MEMORY_ENTRIES;
}

static void toggle_in_value_set(struct cache *cache, const struct cached *cached) {
    if (cached_is_in_value_set(cached)) {
        unsigned char digest[DIGEST_BYTES];
        digest_of(digest, cached->named.name.text);
        for (size_t i = 0; i < DIGEST_BYTES; i++) {
            cache->value_set_digest[i] ^= digest[i];
        }
    }
}

static void link_cached(struct store *store, struct cached *cached, struct ties *ties) {
    struct cache *cache = &store->cache;
    cached->seq = cached->known_seq = store_next_seq(store);
    toggle_in_value_set(cache, cached);
    cached->tie_count = ties_count(ties);
    for (size_t i = 0; i < cached->tie_count; i++) {
        struct tie *tie = &cached->ties[i];
        *tie = *ties_at(ties, i);
        tie->cached = cached;
        list_append(&tie->group->members, &tie->in_group);
    }
    ties->items.size = 0;

    named_insert(&store->names, &cached->named, cache);
    tree_insert(&cache->by_name, &cached->by_name);
    timer_set(&cache->expiry, &cached->expiry, cached->life.gone_at);
    list_init(&cached->in_lru);
    cache_touch(store, cached);
    *(cached->page ? &cache->page_count : &cache->entry_count) += 1;
    cache->permanent_bytes += cached_expires(cached) ? 0 : cached->bytes;
}

static void tell_followers(struct store *store, const struct cached *cached,
                           const struct cached *old) {
    if (!old || old->entry != cached->entry) {
        group_make_stale(store, &cached->named.name);
    }
    if (cached_is_in_value_set(cached) && !(old && cached_is_in_value_set(old))) {
        struct name value_set = name_of(NAME_VALUE_SET, SLICE(""));
        group_make_stale(store, &value_set);
        feed_touch(store, &value_set);
        store->cache.value_added_seq = store_next_seq(store);
    }
}

static void cached_free(struct store *store, struct cached *cached) {
    cached_drop_rules(store, cached);
    memory_free(&store->memory, kind_for(&cached->named.name), cached);
}

static struct cached *cached_create(struct store *store, const struct cache_write *write) {
    const struct entry *entry = write->entry;
    size_t size = sizeof(struct cached) + ties_count(write->ties) * sizeof(struct tie);
    struct cached *cached = named_alloc(&store->memory, kind_for(write->name), size, write->name);
    if (!cached) {
        return NULL;
    }
    if (entry && !rules_are_empty(rules_of_entry(entry))) {
        cached->reserved = kept_rules_reserve(store, write->name);
        if (!cached->reserved) {
            cached_free(store, cached);
            return NULL;
        }
    }
    cached->life = write->life;
    cached->marks = write->marks;
    cached->bytes = memory_cost(cached) + memory_cost(cached->reserved) +
                    (entry ? entry->bytes : page_bytes(write->page));
    return cached;
}

struct cached *cache_put(struct store *store, struct cache_write write, struct fault *fault) {
    struct cached *cached = cached_create(store, &write);
    if (!cached) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    const struct name *name = &cached->named.name;
    struct cached *old = cache_find(store, name);
    struct claim claim = {.scope = write.spared, .shared_bytes = cached->bytes, .replaces = old};
    if (!store_admit(store, claim, fault)) {
        cached_free(store, cached);
        return NULL;
    }
    cached->entry = entry_hold(write.entry);
    cached->page = page_hold(write.page);
    if (cached->entry) {
        tell_followers(store, cached, old);
        kept_rules_drop(store, name);
    }
    if (old) {
        cached_drop_rules(store, old);
        cache_remove(store, old);
    }
    link_cached(store, cached, write.ties);
    feed_touch(store, name);
    return cached;
}

struct root_rules root_rules(struct store *store, const struct name *name) {
    const struct cached *cached = cache_find(store, name);
    if (cached) {
        return (struct root_rules){rules_of_entry(cached->entry), cached->marks.rules_origin};
    }
    const struct kept_rules *kept = kept_rules_find(store, name);
    return kept ? (struct root_rules){kept->rules, kept->origin} : (struct root_rules){0};
}

void cached_drop_rules(struct store *store, struct cached *cached) {
    kept_rules_unreserve(store, cached->reserved);
    cached->reserved = NULL;
}

void cache_remove(struct store *store, struct cached *cached) {
    struct cache *cache = &store->cache;
    struct purges *purges = &store->purges;
    struct group *followers = cached->entry ? group_find(store, &cached->named.name) : NULL;
    if (followers) {
        followers->has_lapsed = true;
        followers->lapsed_at = earlier(store->now, cached_freshness(store, cached).since);
    }
    if (purges->name_cursor == cached) {
        purges->name_cursor = cache_next(store, cached);
    }
    for (size_t i = 0; i < cached->tie_count; i++) {
        struct tie *tie = &cached->ties[i];
        if (purges->member_cursor == &tie->in_group) {
            purges->member_cursor = tie->in_group.next;
        }
        list_unlink(&tie->in_group);
        group_drop(store, tie->group);
    }
    *(cached->page ? &cache->page_count : &cache->entry_count) -= 1;
    cache->permanent_bytes -= cached_expires(cached) ? 0 : cached->bytes;
    toggle_in_value_set(cache, cached);
    list_unlink(&cached->in_lru);
    timer_set(&cache->expiry, &cached->expiry, NEVER);
    tree_remove(&cache->by_name, &cached->by_name);
    table_remove(&store->names, &cached->named.node);
    if (cached->entry && cached->reserved) {
        kept_rules_add(store, cached->reserved, rules_of_entry(cached->entry),
                       cached->marks.rules_origin);
    }
    feed_touch(store, &cached->named.name);
    entry_clear(&cached->entry);
    page_clear(&cached->page);
    memory_free(&store->memory, kind_for(&cached->named.name), cached);
}

void cache_withdraw(struct store *store, struct cached *cached) {
    if (cached->entry) {
        group_make_gone(store, &cached->named.name);
    }
    cache_remove(store, cached);
}

static struct cached *find_any(const struct store *store, const struct name *name) {
    return named_find(&store->names, &store->cache, name);
}

/* A followed entry may be invalidated and not yet freed, so pages look one step further. */
static bool was_invalidated(const struct store *store, const struct cached *cached) {
    for (size_t i = 0; i < cached->tie_count; i++) {
        const struct tie *tie = &cached->ties[i];
        const struct cached *followed =
            name_is_entry(tie_name(tie)) ? find_any(store, tie_name(tie)) : NULL;
        if (tie->group->gone_seq > cached->seq || (followed && was_invalidated(store, followed))) {
            return true;
        }
    }
    return false;
}

bool cached_is_alive(const struct store *store, const struct cached *cached) {
    return store->now < cached_gone_at(store, cached) && !was_invalidated(store, cached);
}

static void reap(struct store *store, struct cached *cached) {
    (cached->entry && was_invalidated(store, cached) ? cache_withdraw : cache_remove)(store,
                                                                                      cached);
}

struct cached *cache_find(struct store *store, const struct name *name) {
    struct cached *cached = find_any(store, name);
    if (cached && !cached_is_alive(store, cached)) {
        reap(store, cached);
        return NULL;
    }
    return cached;
}

void cache_touch(struct store *store, struct cached *cached) {
    if (cached_expires(cached)) {
        list_move_last(&store->cache.lru, &cached->in_lru);
    }
}

size_t cache_expire(struct store *store, size_t most) {
    size_t removed = 0;
    for (struct timer *due; removed < most && (due = timers_due(&store->cache.expiry, store->now));
         removed++) {
        reap(store, CONTAINER_OF(due, struct cached, expiry));
    }
    return removed;
}

struct cached *cache_first(const struct store *store) {
    return cached_of(tree_first(&store->cache.by_name));
}

struct cached *cache_seek(const struct store *store, enum name_kind kind, struct slice text,
                          bool inclusive) {
    struct cached probe = {.named.name = {.kind = kind, .text = text}};
    return cached_of(tree_seek(&store->cache.by_name, &probe.by_name, inclusive));
}

struct cached *cache_next(const struct store *store, const struct cached *cached) {
    return cached_of(tree_seek(&store->cache.by_name, &cached->by_name, false));
}

struct freshness tie_freshness(const struct store *store, const struct tie *tie) {
    const struct name *name = tie_name(tie);
    if (tie->group->stale_seq > tie->cached->seq) {
        enum staleness staleness = name->kind == NAME_TAG ? STALE_BY_INVALIDATION : STALE_BY_CHANGE;
        return (struct freshness){staleness, tie->group->stale_at, name};
    }
    uint64_t since = NEVER;
    if (name_is_entry(name) && tie->was_present) {
        const struct cached *followed = find_any(store, name);
        since = followed ? cached_freshness(store, followed).since : tie->group->lapsed_at;
    }
    return (struct freshness){since == NEVER ? FRESH : STALE_BY_OLD_DATA, since, name};
}

struct freshness cached_freshness(const struct store *store, const struct cached *cached) {
    const struct life *life = &cached->life;
    struct freshness found = {FRESH, NEVER, NULL};
    if (store->now >= life->fresh_until) {
        found.staleness = life->softened ? STALE_BY_INVALIDATION : STALE_BY_AGE;
        found.since = life->fresh_until;
    }
    for (size_t i = 0; i < cached->tie_count; i++) {
        struct freshness tied = tie_freshness(store, &cached->ties[i]);
        /* The most telling cause is named, and the earliest time counts. */
        uint64_t since = earlier(found.since, tied.since);
        found = tied.staleness >= found.staleness && tied.staleness != FRESH ? tied : found;
        found.since = since;
    }
    return found;
}

uint64_t cached_gone_at(const struct store *store, const struct cached *cached) {
    const struct life *life = &cached->life;
    uint64_t since = cached_expires(cached) ? cached_freshness(store, cached).since : NEVER;
    if (since == NEVER) {
        return life->gone_at;
    }
    return earlier(life->gone_at,
                   (since > life->stored_at ? since : life->stored_at) + life->stale_ms);
}

void cache_fix_end(struct store *store, struct cached *cached) {
    cached->life.gone_at = cached_gone_at(store, cached);
    timer_set(&store->cache.expiry, &cached->expiry, cached->life.gone_at);
}

void cache_soften(struct store *store, struct cached *cached) {
    cached->life.softened = true;
    cached->life.fresh_until = earlier(cached->life.fresh_until, store->now);
    cache_fix_end(store, cached);
    feed_touch(store, &cached->named.name);
}

size_t cached_sole_bytes(const struct cached *cached) {
    return memory_cost(cached) + memory_cost(cached->reserved) +
           (cached->entry ? entry_sole_bytes(cached->entry) : page_sole_bytes(cached->page));
}
