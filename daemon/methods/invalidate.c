#include "daemon/methods/handlers.h"

#include "daemon/store/peers.h"

static const enum argument TARGETS[] = {
    [PURGE_COLLECTION] = ARG_COLLECTION,
    [PURGE_VALUE] = ARG_VALUE_KEY,
    [PURGE_PAGE] = ARG_PAGE,
    [PURGE_TAGS] = ARG_TAGS,
    [PURGE_PAGE_PREFIX] = ARG_PAGE_PREFIX,
    [PURGE_ALL] = ARG_ALL,
};

static bool read_target(struct call *call, enum purge_target *target) {
    size_t given = 0;
    for (enum purge_target each = 0; each < COUNT_OF(TARGETS); each++) {
        if (each == PURGE_ALL ? arg_bool(call, ARG_ALL, false) : arg_has(call, TARGETS[each])) {
            *target = each;
            given++;
        }
    }
    return given == 1 || call_refuse(call, "invalidate needs exactly one of tags, collection, "
                                           "value, page, pagePrefix and all: true");
}

static bool reply_count(struct call *call, size_t count) {
    struct nest result = pack_map(call->out);
    field_uint(&result, "count", count);
    return true;
}

bool handle_invalidate(struct call *call) {
    if (call_outcome(call)) {
        return reply_count(call, call_outcome(call)->count);
    }
    struct invalidation invalidation = {.soft = arg_bool(call, ARG_SOFT, false)};
    AUTO_BUFFER(tags);
    if (!read_target(call, &invalidation.target) || !arg_names(call, ARG_TAGS, &tags)) {
        return false;
    }
    invalidation.text =
        tags.data ? buffer_slice(&tags) : arg_text(call, TARGETS[invalidation.target]);
    struct list *waiters;
    if (!purge_start(call->store, &invalidation, &waiters, &call->fault)) {
        return false;
    }
    if (call->store->peers) {
        call->store->peers->invalidated(call->store->peers, &invalidation);
    }
    if (waiters && call_park(call, (struct wait_subject){.queue = waiters}, NEVER)) {
        /* This client's next calls must see the whole effect. Other clients go on. */
        call->parked->holds_session = true;
        call->session->is_held = true;
        return true;
    }
    if (waiters) {
        purges_finish(call->store);
    }
    return reply_count(call, call->store->purges.last_count);
}
