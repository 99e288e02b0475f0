#include "daemon/methods/turn.h"

#include "daemon/store/room.h"

enum {
    DEFAULT_WAIT_MS = 5000,
    DEFAULT_LEASE_MS = 10000,
};

bool turn_check_arguments(struct call *call) {
    return arg_uint(call, ARG_LEASE_MS, 1) > 0 || call_refuse(call, "leaseMs must be above 0");
}

bool turn_check_memo(struct call *call, const struct name *name, const struct blob *memo) {
    struct slice given = arg_text(call, ARG_MEMO);
    return !given.data || !memo || slice_equals(given, blob_slice(memo)) ||
           fault_set(&call->fault, FAULT_CONFLICT,
                     "memo: %s was loaded for other parameters; give each set its own name",
                     name_label(name).text);
}

static struct scope *request_scope(const struct turn *turn) {
    return turn->pin_for ? turn->pin_for : scope_is_root(turn->scope) ? NULL : turn->scope;
}

static bool grant(struct call *call, struct turn *turn, struct flight *flight) {
    struct lease_request request = {
        .owner = &call->session->owner,
        .lease_ms = arg_uint(call, ARG_LEASE_MS, DEFAULT_LEASE_MS),
        .memo = arg_text(call, ARG_MEMO),
    };
    struct claim claim = {.scope = request_scope(turn), .shared_bytes = request.memo.size};
    if (store_admit(call->store, claim, &call->fault) &&
        flight_grant(call->store, flight, &request)) {
        turn->leased = flight;
    }
    return turn->leased != NULL;
}

static bool wait_for_lease(struct call *call, struct turn *turn, struct flight *flight) {
    uint64_t deadline = call_deadline(call, arg_uint(call, ARG_WAIT_MS, DEFAULT_WAIT_MS));
    bool is_new = !call->parked;
    struct wait_subject subject = {.scope = request_scope(turn), .flight = flight};
    if (call->store->now >= deadline || !call_park(call, subject, deadline)) {
        return false;
    }
    struct tally *tally = &call->gateway->tally;
    (turn->name->kind == NAME_PAGE ? &tally->pages : &tally->entries)->coalesced += is_new;
    return true;
}

/* Whatever is lacking, be it memory or a place to wait, the caller can still load for itself. */
static void settle(struct call *call, struct turn *turn, struct flight *flight) {
    uint64_t now = call->store->now;
    if (now < flight->pass_until) {
        turn->state = TURN_PASS;
    } else if (turn->state == TURN_STALE) {
        if (!flight->lease && now >= flight->retry_at) {
            grant(call, turn, flight);
        }
    } else if (!(flight->lease ? wait_for_lease : grant)(call, turn, flight)) {
        turn->state = TURN_PASS;
    }
}

bool turn_take(struct call *call, struct turn *turn) {
    const struct outcome *outcome = call_outcome(call);
    if (outcome && outcome->reason == WAKE_FAILED) {
        struct slice error = outcome->error ? blob_slice(outcome->error) : SLICE("");
        return fault_set(&call->fault, FAULT_LOAD_FAILED, "loading %s failed: %.*s",
                         name_label(turn->name).text, (int)error.size, error.data);
    }
    if (turn->state == TURN_HIT || !turn->may_load) {
        return true;
    }
    struct flight *flight = flight_hold(call->store, turn->scope, turn->name, &call->fault);
    if (!flight) {
        turn->state = turn->state == TURN_MISS ? TURN_PASS : turn->state;
        return true;
    }
    bool is_good = turn_check_memo(call, turn->name, flight->memo);
    if (is_good) {
        settle(call, turn, flight);
    }
    flight_drop(call->store, flight);
    return is_good;
}

struct nest turn_reply(struct call *call, const struct turn *turn, struct cache_tally *tally) {
    static const char *const states[] = {"hit", "stale", "miss", "pass"};
    if (tally) {
        uint64_t *counts[] = {&tally->hits, &tally->stale_hits, &tally->misses, &tally->passes};
        *counts[turn->state] += 1;
    }
    struct nest result = pack_map(call->out);
    field_string(&result, "state", states[turn->state]);
    if (turn->leased) {
        field_string(&result, "lease", lease_text(call->store, turn->leased, turn->pin_for).text);
    }
    return result;
}
