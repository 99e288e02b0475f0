/*
 * What the store tells and asks the daemons of other hosts. None of these functions blocks, runs a
 * call, or removes anything from the store.
 */
#pragma once

#include "daemon/store/cache.h"
#include "daemon/store/purge.h"
#include "daemon/store/wait.h"

/* The longest that a call waits for an answer: under the clients' default deadline of 1 s. */
enum {
    PEERS_WAIT_MS = 700
};

enum peer_verdict {
    PEERS_PROCEED, /* as if there were no other host */
    PEERS_ASKED,   /* just now; the name's flight is woken with the answer */
    PEERS_ASKING,  /* since an earlier call */
    PEERS_LOADING, /* another holds the lease */
};

struct peer_write {
    struct cached *cached;
    bool is_leased;
    bool is_render; /* made from data that was read some time ago */
    bool is_edit;   /* of some rows only */
    bool had_copy;
    bool replaces_shared;
};

struct peer_counters {
    bool is_connected;
    uint64_t hits;
    uint64_t misses;
    uint64_t writes;
    uint64_t overtaken;
    uint64_t no_room;
    uint64_t events;
    uint64_t invalid_records;
    uint64_t outages;
    uint64_t resets;
    uint64_t queued;
};

struct peers {
    enum peer_verdict (*consult)(struct peers *peers, const struct name *name, bool wants_lease);
    void (*written)(struct peers *peers, const struct peer_write *write);
    void (*removed)(struct peers *peers, const struct name *name);
    void (*invalidated)(struct peers *peers, const struct invalidation *invalidation);
    void (*lease_ended)(struct peers *peers, const struct name *name, enum wake_reason reason);

    /* Set by a change that was sent: the queue in which the running call's reply can wait. */
    struct list *receipt;
    struct peer_counters counters;
};

/* Pages, and entries with a TTL that are not secret. */
static inline bool cached_is_shared(const struct cached *cached) {
    return cached_expires(cached) && !(cached->entry && cached->entry->secret);
}
