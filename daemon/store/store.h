/*
 * Everything the daemon holds. The store knows no socket and reads no clock: its caller sets `now`,
 * which stays put for the length of a call. It never runs a parked call itself; it queues it in
 * `woken`, so no function here is entered again by a reply.
 */
#pragma once

#include "daemon/base/timer.h"
#include "daemon/store/eviction.h"
#include "daemon/store/feed.h"
#include "daemon/store/namespace.h"
#include "daemon/store/scope.h"

/* How many things one slice of expiry or invalidation frees before other clients get a turn. */
enum {
    STORE_SLICE = 128
};

struct limits {
    uint64_t ttl_ms;
    uint64_t max_entries;
    uint64_t max_memory;
    uint64_t max_scope_bytes;
    uint64_t max_message_bytes;
    uint64_t max_clients;
    uint64_t warn_bytes;
    uint64_t namespace_ttl_ms;
};

/* No hook may call into the store. */
struct store_hooks {
    void *context;
    void (*scope_ended)(void *context, const struct scope *managed, enum end_reason reason);
    /* Drops the replies of one stalled client that keep data alive; false if there is none. */
    bool (*shed_replies)(void *context);
    /* There was no room for the rules of a name without data, and no loader is known to have them.
     */
    void (*rules_forgotten)(void *context, const struct name *name);
};

struct store_counters {
    uint64_t ended[END_REASON_COUNT];
    uint64_t evicted_entries;
    uint64_t evicted_pages;
    uint64_t refused_for_memory;
    uint64_t forgotten_rules;
    uint64_t memo_hits;
    uint64_t memo_misses;
    uint64_t cancelled_scans;
};

struct cache {
    struct tree by_name;
    struct tree expiry;
    struct evictions evictions;
    size_t entry_count;
    size_t page_count;
    uint64_t value_added_seq;
    unsigned char value_set_digest[DIGEST_BYTES]; /* the XOR of the digests of its keys */
};

/* Who declared a name's rules, from the first to be forgotten to the last. Records store these. */
enum rules_origin {
    RULES_FROM_LOADER, /* a write under a lease, which will declare them again */
    RULES_FROM_PEER,   /* another host, by either kind of write */
    RULES_FROM_WRITE,
    RULES_ORIGIN_COUNT,
};

struct kept {
    struct list by_origin[RULES_ORIGIN_COUNT]; /* oldest first */
    size_t count;
    size_t bytes;
};

struct retired {
    struct list order; /* oldest first */
    size_t bytes;
};

struct groups {
    struct list doomed; /* those whose members are still to be freed, or given their end */
    size_t tag_count;
    uint64_t last_ties;
};

struct history {
    struct list records; /* oldest first */
    struct list prefixes;
    size_t count;
    size_t prefix_count;
    uint64_t last_seq;
    uint64_t forgotten_at;
    uint64_t forgotten_seq; /* invalidations up to here may be missing */
};

struct purges {
    struct list queue;
    /* Where the first purge goes on. Whoever unlinks that item moves the cursor. */
    struct list *member_cursor;
    struct cached *name_cursor;
    size_t last_count;
};

struct flights {
    struct table by_lease;
    struct tree deadlines;
    struct list shared; /* those of the root and of pages */
    struct list marked; /* oldest first */
    size_t mark_count;
};

struct scans {
    struct list queue;
    size_t count;
    size_t working_bytes;
    int64_t call_allowance;
};

struct store {
    struct limits limits;
    struct store_hooks hooks;
    struct memory memory;
    struct store_counters counters;
    char epoch[17];
    uint64_t now;     /* monotonic milliseconds */
    uint64_t wall_ms; /* Unix milliseconds, for timestamps only */
    /* Orders writes, forks and invalidations, and gives versions. It starts from the wall clock. */
    uint64_t seq;

    struct table names;
    struct table scopes;
    struct table handles;
    struct table query_values; /* followed queries, by the values that their rows must have */
    struct scope root;
    struct list scope_lru;
    size_t managed_count;

    struct cache cache;
    struct namespaces namespaces;
    struct kept kept;
    struct retired retired;
    struct groups groups;
    struct history history;
    struct purges purges;
    struct flights flights;
    struct scans scans;
    struct list memo_lru;

    struct tree wait_deadlines;
    struct list woken;
    struct list woken_watchers;
    size_t wait_count;

    struct feed feed;
};

/* After a failure too, store_close() frees what was made. */
bool store_open(struct store *store, const struct limits *limits, struct store_hooks hooks,
                uint64_t now, uint64_t wall_ms);

/* No call may still be parked. */
void store_close(struct store *store);

/* Evicts what no longer fits. */
void store_set_limits(struct store *store, const struct limits *limits);

void store_end_scopes(struct store *store, enum end_reason reason);

/* Ends the leases and waits whose time is up. Run it before each call. */
void store_meet_deadlines(struct store *store);

/* One slice of expiry, of invalidation and of a scan. */
void store_tidy(struct store *store);

/* When one of the two above next has work, or NEVER. */
uint64_t store_next_deadline(const struct store *store);

static inline uint64_t store_next_seq(struct store *store) {
    return ++store->seq;
}
