/*
 * Turns clients' bytes into calls on the store, and results into bytes. It knows no socket, and
 * gets the time from its host, so tests run it on a clock of their own.
 */
#pragma once

#include "daemon/base/output.h"
#include "daemon/store/purge.h"
#include "protocol/frame.h"

struct gateway;

struct moment {
    uint64_t monotonic_us;
    uint64_t wall_ms;
};

/* One client. The host reads `output`, takes from it with output_consume(), and leaves the rest. */
struct session {
    struct output output;
    bool must_close; /* close it once its output is sent; it takes no more calls */
    void *context;   /* the host's */

    struct gateway *gateway;
    struct framer framer;
    struct owner owner;
    struct list in_gateway;
    struct list in_watchers;
    struct space *space; /* NULL for the default namespace */
    bool hears_resets;
    struct list parked;
    struct list deferred; /* woken calls whose replies must wait for room in the output */
    size_t parked_count;
    bool is_held; /* by a call that must finish before the next one starts */
};

/* Only `now` is required. No hook may call into the gateway. */
struct gateway_host {
    void *context;
    struct moment (*now)(void *context);
    /* The session has new output, must close, or is no longer held. */
    void (*session_stirred)(void *context, struct session *session);
    bool (*shed_replies)(void *context); /* see store_hooks */
    void (*notification_failed)(void *context, const struct fault *fault);
    void (*rules_forgotten)(void *context, const struct name *name); /* see store_hooks */
};

/* What the host counts for `stats`. */
struct host_counters {
    uint64_t buffer_bytes;
    uint64_t dropped_clients;
    uint64_t refused_clients;
};

enum feed_status {
    FEED_HUNGRY,  /* every whole message was taken */
    FEED_YIELDED, /* its time slice is over: feed it again once others had theirs */
    FEED_BLOCKED, /* feed it again when its output has drained, or it is stirred */
};

/* NULL if memory or randomness is lacking. */
struct gateway *gateway_create(const struct limits *limits, struct gateway_host host);

/* Every session must have been disconnected. */
void gateway_destroy(struct gateway *gateway);

struct session *gateway_connect(struct gateway *gateway, void *context);
void gateway_disconnect(struct session *session);

/* Runs the messages at the start of `*received` and moves it past them. Offer the rest again. */
enum feed_status gateway_feed(struct session *session, struct slice *received);

/* Call it when the session's output has drained: woken calls may be waiting for that. */
void gateway_resume(struct session *session);

/*
 * Runs what is due, and one slice of expiry and invalidation. Returns the milliseconds until it is
 * needed again: 0 if work remains, or NEVER.
 */
uint64_t gateway_tick(struct gateway *gateway);

/* The same answer, without doing anything. */
uint64_t gateway_next_tick(const struct gateway *gateway);

/* Ends every scope, tells watchers, and answers parked and later calls with `shutting_down`. */
void gateway_shut_down(struct gateway *gateway);

/* For work on the store outside a call: this sets its clock, and gateway_tick() follows up. */
struct store *gateway_store(struct gateway *gateway);

/*
 * What `invalidate` does, also for use outside a call: it starts the purge and tells the other
 * hosts. `waiters` is as for purge_start(). With `before` it cannot fail.
 */
bool gateway_invalidate(struct gateway *gateway, const struct invalidation *invalidation,
                        struct list **waiters, struct fault *fault);

/* Whether a reply is being written to the session, whose output must then be left alone. */
bool gateway_is_replying(const struct gateway *gateway, const struct session *session);

struct host_counters *gateway_host_counters(struct gateway *gateway);

/* An error reply, also for a client that gets no session. */
void gateway_write_error(struct output *out, uint64_t msgid, const struct fault *fault);
