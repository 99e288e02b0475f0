/* One call, as its handler sees it, and the gateway's state that handlers share. */
#pragma once

#include "daemon/base/pack.h"
#include "daemon/methods/arguments.h"
#include "daemon/methods/gateway.h"
#include "daemon/methods/metrics.h"
#include "daemon/store/wait.h"

/* Enough for any error, and for the result of any write, which so cannot fail afterwards. */
enum {
    REPLY_ROOM = 1024
};

enum method_traits {
    /* If it fails as a notification, the failure stays on its scope. */
    WRITES = 1 << 0,
    /* It makes its scope personal, unless it is public. */
    PERSONAL = 1 << 1,
    NOT_ON_ROOT = 1 << 2,
    /* The handler finds the scope itself, and does not touch it. */
    FINDS_OWN_SCOPE = 1 << 3,
};

/* A handler writes one result to `call->out` and gives true, parks the call, or sets the fault. */
typedef bool handler_fn(struct call *call);

struct method {
    const char *name;
    handler_fn *handle;
    unsigned traits;
    enum name_kind target_kind; /* with `target`: what it writes or reads by name */
    enum argument target;
    enum argument personal_with; /* if set, it is personal only when this is given */
    uint8_t required[4];
    uint8_t optional[24];
};

struct parked {
    struct wait wait;
    struct session *session;
    struct list in_session;
    uint64_t since;
    struct scan *scan; /* that it waits for, or has; it keeps that going */
    bool holds_session;
    bool was_coalesced;
    bool is_reply; /* `message` is the call's finished reply, kept until other hosts know */
    uint64_t msgid;
    size_t size;
    char message[];
};

struct call {
    struct gateway *gateway;
    struct store *store;
    struct session *session;
    struct slice message;
    uint64_t msgid;
    bool is_notification;
    const struct method *method;
    const char *arguments[ARG_COUNT]; /* into `message`; NULL if absent */
    struct scope *scope;
    struct name target;
    char *name_room; /* for the text of the one entry or page that it names, in a namespace */
    struct output *out;
    struct parked *parked; /* set when it runs again, and once it has parked */
    uint64_t began_seq;    /* of this run */
    bool waits;
    bool is_queued; /* it waits behind another, and has not run */
    struct fault fault;
};

struct gateway {
    struct store store;
    struct gateway_host host;
    struct peers *peers;
    struct host_counters host_counters;
    struct metrics metrics;
    uint64_t started_at;
    uint64_t now_us;
    size_t session_count;
    struct list sessions;
    struct list watchers;
    uint64_t resets; /* how often root data was dropped that only its writers can put back */
    uint64_t announced_resets;
    struct session *replying;  /* the session whose reply is half written */
    struct output held_events; /* for that session, until the reply is whole */
    bool is_shutting_down;
};

#define call_refuse(call, ...) fault_set(&(call)->fault, FAULT_INVALID_ARGUMENT, __VA_ARGS__)

const struct method *method_find(struct slice name);
const struct method *method_at(size_t index); /* NULL past the last */
size_t method_index(const struct method *method);

/* Runs one message, or a parked one again, and replies. */
void call_run(struct session *session, struct slice message, struct parked *parked, bool too_deep);

/* The scope that an argument names, without touching it; NULL if there is none. */
struct scope *call_peek_scope(const struct call *call, enum argument argument);

/* As above, but touches it, and fails with `scope_not_found`. */
struct scope *call_scope(struct call *call, enum argument argument);
bool call_scope_not_found(struct call *call, enum argument argument);

/* The name of an entry or page in the caller's namespace. */
bool call_name(struct call *call, enum name_kind kind, struct slice text,
               char room[static NAME_MAX_BYTES], struct name *name);

/* The name given as `collection` or as `value`. */
bool call_entry_name(struct call *call, struct name *name);

/* When the call stops waiting: `wait_ms` after it first ran. */
uint64_t call_deadline(const struct call *call, uint64_t wait_ms);

/* Why the call runs again; NULL the first time. */
const struct outcome *call_outcome(const struct call *call);

/*
 * Parks the call, after which its handler returns true and writes nothing. It may evict, and fails
 * if too many calls wait.
 */
bool call_park(struct call *call, struct wait_subject subject, uint64_t deadline);

/* As above, and the later calls on the subject's request, if it has one, wait behind it. */
bool call_park_in_line(struct call *call, struct wait_subject subject, uint64_t deadline);
void parked_release_session(struct parked *parked);
void parked_free(struct parked *parked);

/* Sends a reply that was kept back, or `{stored: false}` if its write was overtaken. */
void call_release_reply(struct parked *parked);

void session_stir(struct session *session);
void gateway_read_clock(struct gateway *gateway);
