/* Who loads, and who waits: what `acquire` and `page.get` share. */
#pragma once

#include "daemon/methods/call.h"
#include "daemon/store/flight.h"

enum turn_state {
    TURN_HIT,
    TURN_STALE,
    TURN_MISS,
    TURN_PASS,
};

struct turn {
    struct scope *scope; /* that holds the name; the root for a page */
    const struct name *name;
    struct scope *pin_for;
    bool may_load;
    enum turn_state state; /* what the caller found; then, the answer */
    struct flight *leased; /* set if the caller gets the lease */
};

/*
 * Grants the lease, parks the call, or leaves the caller without either. It may evict, so hold a
 * reference to what was found. Afterwards `call->waits` says whether there is a reply to write.
 */
bool turn_take(struct call *call, struct turn *turn);

/* Counts the answer, unless `tally` is NULL, and starts the result with `state` and `lease`. */
struct nest turn_reply(struct call *call, const struct turn *turn, struct cache_tally *tally);

/* The same name with another `memo` is a conflict. */
bool turn_check_params(struct call *call, const struct name *name, const struct blob *load_params);

bool turn_check_arguments(struct call *call);
