#include "daemon/store/fork.h"

#include "daemon/store/admission.h"
#include "daemon/store/scope_status.h"
#include "daemon/store/scope_tree.h"

#include <inttypes.h>

static bool check_fork(const struct fork_request *request, struct fault *fault) {
    if (request->has_handle && request->handle < request->owner->next_handle) {
        return fault_set(fault, FAULT_CONFLICT,
                         "as: handle %" PRIu64 " does not exceed this connection's last, %" PRIu64,
                         request->handle, request->owner->next_handle - 1);
    }
    if (request->parent->depth == SCOPE_MAX_DEPTH) {
        return fault_set(fault, FAULT_TOO_LARGE, "parent: scopes nest at most %d deep",
                         SCOPE_MAX_DEPTH);
    }
    return true;
}

static void link_scope(struct store *store, struct scope *scope,
                       const struct fork_request *request) {
    struct scope *parent = scope->parent;
    scope->number = parent->next_child++;
    table_insert(&store->scopes, &scope->by_number, hash_pair(parent, scope->number));
    list_append(&parent->children, &scope->in_parent);

    scope->owner = request->owner;
    list_append(&request->owner->scopes, &scope->in_owner);
    if (request->has_handle) {
        scope->has_handle = true;
        scope->handle = request->handle;
        request->owner->next_handle = request->handle + 1;
        table_insert(&store->handles, &scope->by_handle, hash_pair(scope->owner, scope->handle));
    }
    if (scope->managed == scope) {
        store->managed_count++;
    }
    scope_touch(store, scope);
}

struct scope *scope_fork(struct store *store, const struct fork_request *request,
                         struct fault *fault) {
    if (!check_fork(request, fault)) {
        return NULL;
    }
    scopes_expire(store, STORE_SLICE);
    struct scope *scope = memory_alloc(&store->memory, MEMORY_SCOPES, sizeof *scope);
    if (!scope) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    scope_init_lists(scope);
    scope->parent = request->parent;
    scope->managed = scope_is_root(request->parent) ? scope : request->parent->managed;
    scope->depth = request->parent->depth + 1;
    scope->detached = request->detached;
    scope->is_public = request->is_public;
    scope->forked_at = store->now;
    scope->forked_seq = earlier(store->seq, request->began_seq);
    if (!scope_keep(store, scope, scope, fault)) {
        return NULL;
    }
    if (request->label.data && !scope_set_label(store, scope, request->label, fault)) {
        scope_free_status(store, scope);
        scope_free(store, scope, scope);
        return NULL;
    }
    while (scope->managed == scope && store->managed_count >= store->limits.max_entries) {
        scope_end(store, scope_least_recent(store), END_CAPACITY);
    }
    link_scope(store, scope, request);
    return scope;
}
