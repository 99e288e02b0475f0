#include "daemon/methods/turn.h"

#include "daemon/store/admission.h"
#include "daemon/store/peers.h"

enum {
    DEFAULT_WAIT_MS = 5000,
    DEFAULT_LEASE_MS = 10000,
};

bool turn_check_arguments(struct call *call) {
    return arg_uint(call, ARG_LEASE_MS, 1) > 0 || call_refuse(call, "leaseMs must be above 0");
}

bool turn_check_params(struct call *call, const struct name *name, const struct blob *load_params) {
    struct slice given = arg_text(call, ARG_MEMO);
    return !given.data || !load_params || slice_equals(given, blob_slice(load_params)) ||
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
        .load_params = arg_text(call, ARG_MEMO),
    };
    struct claim claim = {.scope = request_scope(turn), .shared_bytes = request.load_params.size};
    if (store_admit(call->store, claim, &call->fault) &&
        flight_grant(call->store, flight, &request)) {
        turn->leased = flight;
    }
    return turn->leased != NULL;
}

static uint64_t wait_ms(const struct call *call) {
    return arg_uint(call, ARG_WAIT_MS, DEFAULT_WAIT_MS);
}

static bool park(struct call *call, const struct turn *turn, struct flight *flight,
                 uint64_t for_ms) {
    uint64_t deadline = call_deadline(call, for_ms);
    struct wait_subject subject = {.scope = request_scope(turn), .flight = flight};
    return call->store->now < deadline && call_park(call, subject, deadline);
}

static bool wait_for_lease(struct call *call, const struct turn *turn, struct flight *flight) {
    if (!park(call, turn, flight, wait_ms(call))) {
        return false;
    }
    struct tally *tally = &call->gateway->tally;
    (turn->name->kind == NAME_PAGE ? &tally->pages : &tally->entries)->coalesced +=
        !call->parked->was_coalesced;
    call->parked->was_coalesced = true;
    return true;
}

static enum peer_verdict ask_peers(struct call *call, const struct turn *turn,
                                   const struct flight *flight) {
    struct peers *peers = call->store->peers;
    if (flight->lease) {
        return PEERS_LOADING;
    }
    return peers && scope_is_root(turn->scope) ? peers->consult(peers, turn->name, turn->may_load)
                                               : PEERS_PROCEED;
}

/* Only the caller that may get the lease waits, and only for the other hosts' answer. */
static void settle_stale(struct call *call, struct turn *turn, struct flight *flight) {
    if (call->store->now < flight->retry_at) {
        return;
    }
    enum peer_verdict verdict = ask_peers(call, turn, flight);
    if (verdict == PEERS_PROCEED) {
        grant(call, turn, flight);
    } else if (verdict == PEERS_ASKED || (verdict == PEERS_ASKING && call->parked)) {
        park(call, turn, flight, PEERS_WAIT_MS);
    }
}

/* Whatever is lacking, be it memory or a place to wait, the caller can still load for itself. */
static void settle_miss(struct call *call, struct turn *turn, struct flight *flight) {
    enum peer_verdict verdict = ask_peers(call, turn, flight);
    bool has_turn = false;
    if (verdict == PEERS_ASKED || verdict == PEERS_ASKING) {
        has_turn = park(call, turn, flight, PEERS_WAIT_MS + (turn->may_load ? wait_ms(call) : 0));
    } else if (turn->may_load) {
        has_turn = verdict == PEERS_LOADING ? wait_for_lease(call, turn, flight)
                                            : grant(call, turn, flight);
    }
    turn->state = has_turn || !turn->may_load ? TURN_MISS : TURN_PASS;
}

bool turn_take(struct call *call, struct turn *turn) {
    const struct outcome *outcome = call_outcome(call);
    if (outcome && outcome->reason == WAKE_FAILED && turn->may_load && turn->state == TURN_MISS) {
        struct slice error = outcome->error ? blob_slice(outcome->error) : SLICE("");
        return fault_set(&call->fault, FAULT_LOAD_FAILED, "loading %s failed: %.*s",
                         name_label(turn->name).text, (int)error.size, error.data);
    }
    bool looks_elsewhere = turn->state == TURN_MISS && call->store->peers;
    if (turn->state == TURN_HIT || (!turn->may_load && !looks_elsewhere)) {
        return true;
    }
    struct flight *flight = flight_hold(call->store, turn->scope, turn->name, &call->fault);
    if (!flight) {
        turn->state = turn->state == TURN_MISS && turn->may_load ? TURN_PASS : turn->state;
        return true;
    }
    bool is_good = turn_check_params(call, turn->name, flight->load_params);
    if (turn->may_load && call->store->now < flight->pass_until) {
        turn->state = TURN_PASS;
    } else if (is_good) {
        (turn->state == TURN_STALE ? settle_stale : settle_miss)(call, turn, flight);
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
