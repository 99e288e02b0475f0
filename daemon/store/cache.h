/* What all requests share: root entries and pages, each with its life, tags and follows. */
#pragma once

#include "daemon/store/entry.h"
#include "daemon/store/freshness.h"
#include "daemon/store/group.h"
#include "daemon/store/kept_rules.h"
#include "daemon/store/page.h"

/* Monotonic times; NEVER for what does not expire. */
struct life {
    uint64_t stored_at;
    uint64_t age_before; /* how old its oldest data was then */
    uint64_t fresh_until;
    uint64_t gone_at;
    uint64_t stale_ms; /* how long it is served once it has turned stale, for whatever reason */
    bool softened;     /* stale since a soft invalidation */
};

/* Records store these. */
enum rule_option {
    RULE_OMIT = 1,
    RULE_PICK = 2,
};

/* How a root entry came to be. They are not content, so they do not change its version. */
struct entry_marks {
    bool is_partial;  /* a collection that an upsert created: no loader has brought the whole */
    bool by_request;  /* a value that a request loaded, which is not in the set of root values */
    bool is_personal; /* one visitor's: it is never saved, and its rules go with it */
    enum rules_origin rules_origin;
    uint8_t cleared_rules; /* of enum rule_option: those that its write named, to have none */
    bool is_evictable;     /* even without a TTL: only requests that can load it have used it */
};

/* Holds an entry or a page. A write makes a new one, so its ties never change. */
struct cached {
    struct named named;
    struct tree_node by_name;
    struct timer expiry;
    struct standing standing;
    struct entry *entry;
    struct page *page;
    struct kept_rules *reserved; /* for an entry that has rules */
    struct entry_marks marks;
    struct life life;
    uint64_t seq;
    uint64_t
        known_seq; /* the invalidations that it is known to postdate; lower if it was restored */
    uint64_t counted_seq; /* the last purge that counted it */
    uint64_t hits;
    size_t bytes;
    uint64_t writer; /* the number of the owner that wrote an entry, or 0 */
    bool has_loader; /* an entry was written under a lease, and at most edited since */
    bool from_settings;
    bool follows_results;
    struct tie_summary *summary; /* after the ties, if there are many */
    size_t tie_count;
    struct tie ties[];
};

void cache_init(struct cache *cache);

/* From now; a `ttl_ms` of NEVER never ends. */
struct life life_of(const struct store *store, uint64_t ttl_ms, uint64_t stale_ms);

struct cache_write {
    const struct name *name;
    struct entry *entry; /* sealed; one of this and `page` */
    struct page *page;
    struct life life;
    struct ties *ties;    /* taken, if the write succeeds */
    struct scope *spared; /* a request scope that is not evicted to make room, or NULL */
    struct entry_marks marks;
};

/* Replaces what was there. */
struct cached *cache_put(struct store *store, struct cache_write write, struct fault *fault);

/* What has expired or was invalidated is removed here, and not found. */
struct cached *cache_find(struct store *store, const struct name *name);

/* It may be one that cache_find() would remove. */
struct cached *cache_peek(const struct store *store, const struct name *name);

/* Notes a use, which keeps it and the entries that it follows from the next eviction. */
void cache_touch(struct store *store, struct cached *cached);

/* Takes back `is_evictable`. */
void cache_keep(struct store *store, struct cached *cached);

/* The rules of a root name, with or without data. They are borrowed as an entry is. */
struct root_rules {
    struct entry_rules rules;
    enum rules_origin origin;
};
struct root_rules root_rules(struct store *store, const struct name *name);

/* Its rules will go with it. Otherwise the two removals below keep them. */
void cached_drop_rules(struct store *store, struct cached *cached);

/* As when it expires: pages that follow it turn stale. */
void cache_remove(struct store *store, struct cached *cached);

/* As when it is removed or invalidated: pages that follow it go too. */
void cache_withdraw(struct store *store, struct cached *cached);

/* Removes up to `most` expired things, and returns how many. */
size_t cache_expire(struct store *store, size_t most);

/* In order of kind and name. These may return what cache_find() would remove. */
struct cached *cache_first(const struct store *store);
struct cached *cache_seek(const struct store *store, enum name_kind kind, struct slice text,
                          bool inclusive);
struct cached *cache_next(const struct store *store, const struct cached *cached);

/* Makes cached_gone_at() its end for good: a group knows only the time of its latest change. */
void cache_fix_end(struct store *store, struct cached *cached);

/* Makes it stale from now, without lengthening its life. */
void cache_soften(struct store *store, struct cached *cached);

/* The bytes that removing it would free. */
size_t cached_sole_bytes(const struct cached *cached);

static inline uint64_t cached_age(const struct store *store, const struct cached *cached) {
    return store->now - cached->life.stored_at + cached->life.age_before;
}

/* Whether the `values` format carries it for a request that has not asked for it. */
static inline bool cached_is_in_value_set(const struct cached *cached) {
    return cached->named.name.kind == NAME_VALUE && !cached->marks.by_request;
}

static inline bool cached_expires(const struct cached *cached) {
    return cached->life.gone_at != NEVER;
}

/* What hosts share: pages, and entries with a TTL that are not secret. */
static inline bool cached_is_shared(const struct cached *cached) {
    return cached_expires(cached) && !(cached->entry && cached->entry->secret);
}
