#include "daemon/store/cache.h"

#include "daemon/store/eviction.h"
#include "daemon/store/feed.h"
#include "daemon/store/followed_query.h"
#include "daemon/store/query_touch.h"
#include "daemon/store/retired.h"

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
    evictions_init(&cache->evictions);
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

static enum eviction_class class_of(const struct cached *cached) {
    return cached_expires(cached)       ? EVICT_EXPIRING
           : cached->marks.is_evictable ? EVICT_LOADED
                                        : EVICT_NEVER;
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
        cached->follows_results |= tie->by_queries;
        list_append(&tie->group->members, &tie->in_group);
    }
    ties->items.size = 0;
    if (cached->summary) {
        tie_summary_init(cached);
    }

    named_insert(&store->names, &cached->named, cache);
    tree_insert(&cache->by_name, &cached->by_name);
    timer_set(&cache->expiry, &cached->expiry, cached->life.gone_at);
    cached->standing.class = class_of(cached);
    evictions_add(&cache->evictions, cached);
    *(cached->page ? &cache->page_count : &cache->entry_count) += 1;
}

static void tell_followers(struct store *store, const struct cached *cached,
                           const struct cached *old) {
    if (!old || old->entry != cached->entry) {
        struct group *followers = group_find(store, &cached->named.name);
        if (followers) {
            followers->changed_row = row_note_between(old ? old->entry : NULL, cached->entry);
        }
        group_make_stale(store, &cached->named.name);
        followed_queries_note_write(store, &cached->named.name, old ? old->entry : NULL,
                                    cached->entry);
        cached->entry->was_on_root = true;
    }
    if (old && cached->life.fresh_until < old->life.fresh_until) {
        outline_touch(store, &cached->named.name);
    }
    if (cached_is_in_value_set(cached) && !(old && cached_is_in_value_set(old))) {
        struct name value_set = name_of(NAME_VALUE_SET, SLICE(""));
        group_make_stale(store, &value_set);
        feed_touch(store, &value_set);
        store->cache.value_added_seq = store_next_seq(store);
    }
}

void cached_free(struct store *store, struct cached *cached) {
    cached_drop_rules(store, cached);
    memory_free(&store->memory, kind_for(&cached->named.name), cached);
}

struct cached *cached_create(struct store *store, const struct cache_write *write) {
    const struct entry *entry = write->entry;
    size_t tie_count = ties_count(write->ties);
    bool has_summary = write->page && tie_count > MOST_UNSUMMARIZED_TIES;
    size_t size =
        sizeof(struct cached) + tie_count * sizeof(struct tie) +
        (has_summary ? sizeof(struct tie_summary) + tie_count * sizeof(struct tie_place) : 0);
    struct cached *cached = named_alloc(&store->memory, kind_for(write->name), size, write->name);
    if (!cached) {
        return NULL;
    }
    if (entry && !write->marks.is_personal && !rules_are_empty(rules_of_entry(entry))) {
        cached->reserved = kept_rules_reserve(store, write->name);
        if (!cached->reserved) {
            cached_free(store, cached);
            return NULL;
        }
    }
    cached->summary = has_summary ? (void *)&cached->ties[tie_count] : NULL;
    cached->life = write->life;
    cached->marks = write->marks;
    cached->bytes = memory_cost(cached) + memory_cost(cached->reserved) +
                    (entry ? entry->bytes : page_bytes(write->page));
    return cached;
}

static void take_out(struct store *store, struct cached *cached, enum ending ending);

void cache_install(struct store *store, struct cached *cached, struct cached *old,
                   struct cache_write write) {
    const struct name *name = &cached->named.name;
    cached->entry = entry_hold(write.entry);
    cached->page = page_hold(write.page);
    if (cached->entry) {
        tell_followers(store, cached, old);
        kept_rules_drop(store, name);
    }
    if (old) {
        cached->standing = old->standing;
        cached_drop_rules(store, old);
        if (old->entry == cached->entry) {
            entry_clear(&old->entry); /* the version stays, so it is not retired */
        }
        take_out(store, old, ENDING_REPLACED);
    }
    link_cached(store, cached, write.ties);
    feed_publish(store, (struct change){CHANGE_VISIBLE, .name = name, .cached = cached});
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

static void take_out(struct store *store, struct cached *cached, enum ending ending) {
    feed_publish(store, (struct change){CHANGE_ENDING, .cached = cached, .ending = ending});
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
    toggle_in_value_set(cache, cached);
    evictions_remove(&cache->evictions, cached);
    timer_set(&cache->expiry, &cached->expiry, NEVER);
    tree_remove(&cache->by_name, &cached->by_name);
    table_remove(&store->names, &cached->named.node);
    if (cached->entry && cached->reserved) {
        kept_rules_add(store, cached->reserved, rules_of_entry(cached->entry),
                       cached->marks.rules_origin);
    }
    feed_touch(store, &cached->named.name);
    if (cached->entry) {
        cached->entry->outdated_seq = store->seq;
    }
    if (cached->entry && cached->entry->is_replicated) {
        retired_add(store, &cached->named.name, cached->entry);
    }
    entry_clear(&cached->entry);
    page_clear(&cached->page);
    memory_free(&store->memory, kind_for(&cached->named.name), cached);
    retired_trim(store);
}

void cache_remove(struct store *store, struct cached *cached, enum ending ending) {
    followed_queries_note_write(store, &cached->named.name, cached->entry, NULL);
    take_out(store, cached, ending);
}

void cache_withdraw(struct store *store, struct cached *cached, enum ending ending) {
    if (cached->entry) {
        group_make_gone(store, &cached->named.name);
    }
    cache_remove(store, cached, ending);
}

static void reap(struct store *store, struct cached *cached) {
    (cached->entry && cached_was_invalidated(store, cached) ? cache_withdraw : cache_remove)(
        store, cached, ENDING_LAPSED);
}

struct cached *cache_find(struct store *store, const struct name *name) {
    struct cached *cached = cache_peek(store, name);
    if (cached && !cached_is_alive(store, cached)) {
        reap(store, cached);
        return NULL;
    }
    return cached;
}

void cache_touch(struct store *store, struct cached *cached) {
    if (cached->standing.was_used) {
        return;
    }
    cached->standing.was_used = true;
    for (size_t i = 0; cached->page && i < cached->tie_count; i++) {
        struct cached *followed = cache_peek(store, tie_name(&cached->ties[i]));
        if (followed) {
            followed->standing.was_used = true;
        }
    }
}

void cache_keep(struct store *store, struct cached *cached) {
    if (cached->marks.is_evictable) {
        evictions_remove(&store->cache.evictions, cached);
        cached->marks.is_evictable = false;
        cached->standing.class = class_of(cached);
        evictions_add(&store->cache.evictions, cached);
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

void cache_fix_end(struct store *store, struct cached *cached) {
    cached->life.gone_at = cached_gone_at(store, cached);
    timer_set(&store->cache.expiry, &cached->expiry, cached->life.gone_at);
}

void cache_soften(struct store *store, struct cached *cached) {
    cached->life.softened = true;
    cached->life.fresh_until = earlier(cached->life.fresh_until, store->now);
    cache_fix_end(store, cached);
    feed_touch(store, &cached->named.name);
    outline_touch(store, &cached->named.name);
}

size_t cached_sole_bytes(const struct cached *cached) {
    return memory_cost(cached) + memory_cost(cached->reserved) +
           (cached->entry ? entry_sole_bytes(cached->entry) : page_sole_bytes(cached->page));
}
