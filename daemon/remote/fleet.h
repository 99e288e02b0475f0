/*
 * What the files of this folder share. Redis keeps one numbered log of events; each daemon follows
 * it on one connection (events.c) and runs the steps of fleet.lua on another: remote_lookup.c for
 * misses and leases, publish.c for changes. remote.c connects, and decides when the log can no
 * longer be trusted.
 */
#pragma once

#include "daemon/methods/peers.h"
#include "daemon/remote/address.h"
#include "daemon/remote/link.h"
#include "daemon/remote/remote.h"
#include "daemon/store/cache.h"
#include "daemon/store/feed.h"
#include "daemon/store/purge.h"
#include "daemon/store/wait.h"

enum connection_state {
    REMOTE_DOWN,
    REMOTE_RESOLVING,
    REMOTE_GREETING,
    REMOTE_UP,
};

struct remote {
    struct peers peers;
    struct subscriber subscriber;
    struct server *server;
    struct store *store;
    struct address address;
    char prefix[160];
    char script_sha[41];

    enum connection_state state;
    uv_timer_t timer;
    uv_getaddrinfo_t resolving;
    unsigned attempt; /* picks one of the host's addresses */
    bool has_more_addresses;
    uint64_t due_at; /* the next attempt or beat */
    uint64_t start_by;
    uint64_t stop_by; /* 0 unless it is stopping */
    bool is_starting;
    char logged_refusal[TROUBLE_BYTES]; /* since it was last connected */
    struct link commands;
    struct link feed;
    struct pending logins[4];
    struct pending greeting;
    struct pending beat;
    struct pending reading;

    uint64_t generation;    /* of the log; 0 before the first answer */
    uint64_t position;      /* of the last event that was applied */
    uint64_t jumped_to;     /* where the feed last went on after a gap */
    uint64_t promised;      /* what the log had reached at the last beat */
    uint64_t feed_heard_at; /* at that beat */

    struct list lookups;
    size_t lookup_count;
    uint64_t last_token;

    struct list outbox; /* notices, until Redis has taken them */
    size_t outbox_bytes;
    bool owes_all; /* the outbox overflowed */
};

/* A step's reply, after the generation and the position. */
struct answer {
    uint64_t position;
    long long first;
    uint64_t elapsed_ms;
    struct slice record;
};

/* script.c */
struct command script_load(void);
struct command script_step(const struct remote *remote, const char *step);
void script_add_id(struct command *command, const char *marker, const struct name *name);
void script_add_token(struct command *command, const struct remote *remote, uint64_t token);

/* False for a lost or bad reply. A new generation resets the store before this returns. */
bool script_answer(struct remote *remote, const redisReply *reply, struct answer *answer);

/* remote.c */
static inline struct remote *remote_of(struct peers *peers) {
    return CONTAINER_OF(peers, struct remote, peers);
}

static inline bool remote_is_up(const struct remote *remote) {
    return remote->state == REMOTE_UP && !remote->commands.trouble[0];
}

/*
 * Events may have been missed: drops every shared entry and page, and goes on from `position`.
 * Without the memory for that it notes trouble and stays where it is, to try again on its return.
 */
bool remote_reset(struct remote *remote, uint64_t position, const char *why);

/* events.c */
extern const char *const PURGE_TARGET_NAMES[PURGE_ALL + 1];
void events_read(struct remote *remote);

/* remote_lookup.c */
enum peer_news {
    NEWS_WRITE,
    NEWS_REMOVE,
    NEWS_RELEASE,
    NEWS_PASS,
    NEWS_UNSHARED, /* the result stays on the host that loaded it, so each loads its own */
    NEWS_COUNT,
};
extern const char *const NEWS_NAMES[NEWS_COUNT];

enum peer_verdict lookup_consult(struct peers *peers, const struct name *name, bool wants_lease);
void lookup_lease_ended(struct remote *remote, const struct name *name, bool passes);
void lookup_hear(struct remote *remote, const struct name *name, enum peer_news news,
                 uint64_t position);

/* Fetches an entry that this host wrote, if an older event has removed it here since. */
void lookup_recover(struct remote *remote, const struct name *name);

/* A local change outdates a fetch that is under way. */
void lookup_supersede(struct remote *remote, const struct name *name);

/* Takes over the fleet's lease on the name, if this host holds it; otherwise 0. */
uint64_t lookup_take_token(struct remote *remote, const struct name *name);
void lookup_release(struct remote *remote, const struct name *name, uint64_t token,
                    enum peer_news news);
void lookups_add_leases(struct remote *remote, struct command *beat);

/* Gives up on leases that others may have lost, or with `all`, on every one. */
void lookups_expire(struct remote *remote, bool all);

/* publish.c */
void publish_change(struct subscriber *subscriber, const struct change *change, uint64_t seq);
void outbox_send(struct remote *remote);
void outbox_clear(struct remote *remote);
