/*
 * Loading once. A flight is the state of one name that is being loaded: its lease, the calls that
 * wait for it, and its pass or back-off mark. It exists only while it has one of those.
 */
#pragma once

#include "daemon/store/wait.h"

struct flight {
    struct named named;
    struct scope *scope; /* the root, for pages too */
    struct list in_scope;
    struct list waiters;  /* for the lease or the write */
    struct list watchers; /* payloads that include the name */
    size_t holders;       /* the waiters, the lease, the mark, and callers of flight_hold() */
    struct timer timer;   /* the lease's end; without a lease, the mark's */

    uint64_t lease; /* the seq of its grant; 0 if none is out */
    struct table_node by_lease;
    struct list in_owner;
    uint64_t lease_ms;
    uint64_t granted_at;
    struct blob *load_params;

    struct list in_marked;
    uint64_t pass_until;
    uint64_t retry_at;
    uint64_t mark_ends_at;
    unsigned failures;
};

struct lease_request {
    struct owner *owner;
    uint64_t lease_ms;
    struct slice load_params;
};

struct lease_text {
    char text[64 + sizeof(struct scope_id)];
};

/* What a lease's text says, whether or not it is still held. */
struct lease_claim {
    struct flight *flight; /* if it is still held, and for the name in question */
    uint64_t granted_seq;  /* 0 unless it was a lease for that name */
    struct slice pin_for;  /* the id of the `for` scope, or empty */
};

struct flight *flight_find(const struct store *store, const struct scope *scope,
                           const struct name *name);

/* Finds or makes it; the caller admits a new one. Pair it with flight_drop(). */
struct flight *flight_hold(struct store *store, struct scope *scope, const struct name *name,
                           struct fault *fault);
void flight_drop(struct store *store, struct flight *flight);

/* No lease may be out. False if there are too many, or no memory. */
bool flight_grant(struct store *store, struct flight *flight, const struct lease_request *request);
void flight_renew(struct store *store, struct flight *flight, uint64_t lease_ms);

/* Ends the lease, if one is out, wakes the waiters and sets the mark that the outcome calls for. */
void flight_end(struct store *store, struct flight *flight, const struct outcome *outcome);
void flight_fail(struct store *store, struct flight *flight, struct slice error);

/* flight_end() for the name's flight, if it has one, after another's write or removal. */
void flight_settle(struct store *store, struct scope *scope, const struct name *name,
                   const struct outcome *outcome);

void flights_end_in(struct store *store, struct list *flights);
void flights_expire(struct store *store);
void owner_end_leases(struct store *store, struct owner *owner);

/* The text names the `for` scope, so that a write under a lost lease can still be pinned. */
struct lease_text lease_text(const struct store *store, const struct flight *flight,
                             const struct scope *pin_for);
struct flight *lease_find(const struct store *store, struct slice lease);
struct lease_claim lease_check(const struct store *store, struct slice lease,
                               const struct scope *scope, const struct name *name);
