#include "daemon/store/scope.h"

#include "daemon/store/admission.h"
#include "daemon/store/scope_status.h"
#include "daemon/store/slot.h"
#include "daemon/store/store.h"

#include <inttypes.h>
#include <stdio.h>

void owner_init(struct owner *owner) {
    *owner = (struct owner){0};
    list_init(&owner->scopes);
    list_init(&owner->leases);
}

static void unbind_handle(struct store *store, struct scope *scope) {
    if (scope->has_handle) {
        table_remove(&store->handles, &scope->by_handle);
        scope->has_handle = false;
    }
}

static void disown(struct store *store, struct scope *scope) {
    unbind_handle(store, scope);
    list_unlink(&scope->in_owner);
    scope->owner = NULL;
}

void owner_end_scopes(struct store *store, struct owner *owner) {
    while (!list_is_empty(&owner->scopes)) {
        struct scope *scope = CONTAINER_OF(owner->scopes.next, struct scope, in_owner);
        disown(store, scope);
        if (!scope->detached) {
            scope_end(store, scope, END_DISCONNECT);
        }
    }
}

void owner_retire_handle(struct store *store, struct owner *owner, uint64_t handle) {
    struct scope *scope = scope_by_handle(store, owner, handle);
    if (scope) {
        unbind_handle(store, scope);
    }
    if (handle >= owner->next_handle) {
        owner->next_handle = handle + 1;
    }
}

static void init_lists(struct scope *scope) {
    list_init(&scope->in_parent);
    list_init(&scope->in_owner);
    list_init(&scope->in_lru);
    list_init(&scope->children);
    list_init(&scope->slots);
}

void scope_init_root(struct scope *root) {
    init_lists(root);
}

void scope_init_viewer(struct scope *viewer, struct scope *root) {
    *viewer = (struct scope){.parent = root, .managed = viewer, .depth = 1};
    init_lists(viewer);
}

void *scope_keep(struct store *store, struct scope *scope, void *block, struct fault *fault) {
    if (!block) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    scope->managed->bytes += memory_cost(block);
    if (!store_admit(store, (struct claim){.scope = scope}, fault)) {
        scope_free(store, scope, block);
        return NULL;
    }
    return block;
}

void scope_free(struct store *store, struct scope *scope, void *block) {
    scope->managed->bytes -= memory_cost(block);
    memory_free(&store->memory, MEMORY_SCOPES, block);
}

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
    init_lists(scope);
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

void scope_end(struct store *store, struct scope *scope, enum end_reason reason) {
    while (!list_is_empty(&scope->children)) {
        scope_end(store, CONTAINER_OF(scope->children.next, struct scope, in_parent), reason);
    }
    if (scope->managed == scope) {
        store->managed_count--;
        store->counters.ended[reason]++;
        store->hooks.scope_ended(store->hooks.context, scope, reason);
    }
    scope_free_status(store, scope);
    slots_free(store, scope);
    disown(store, scope);
    table_remove(&store->scopes, &scope->by_number);
    list_unlink(&scope->in_parent);
    list_unlink(&scope->in_lru);
    scope_free(store, scope, scope);
}

static bool has_expired(const struct store *store, const struct scope *managed) {
    return store->now - managed->used_at >= store->limits.ttl_ms;
}

static struct scope *unless_expired(struct store *store, struct scope *scope) {
    if (scope && has_expired(store, scope->managed)) {
        scope_end(store, scope->managed, END_TTL);
        return NULL;
    }
    return scope;
}

static struct scope *find_child(const struct store *store, const struct scope *parent,
                                uint64_t number) {
    struct table_node *node = table_chain(&store->scopes, hash_pair(parent, number));
    for (; node; node = node->next) {
        struct scope *scope = CONTAINER_OF(node, struct scope, by_number);
        if (scope->parent == parent && scope->number == number) {
            return scope;
        }
    }
    return NULL;
}

/* Takes `separator` and a number off the front of `rest`. Each number has one spelling. */
static bool take_number(struct slice *rest, struct slice separator, uint64_t *number) {
    if (!slice_starts_with(*rest, separator)) {
        return false;
    }
    size_t end = separator.size;
    for (*number = 0; end < rest->size && rest->data[end] >= '0' && rest->data[end] <= '9'; end++) {
        *number = *number * 10 + (uint64_t)(rest->data[end] - '0');
    }
    size_t digits = end - separator.size;
    if (digits == 0 || digits > 19 || (digits > 1 && rest->data[separator.size] == '0')) {
        return false;
    }
    *rest = (struct slice){rest->data + end, rest->size - end};
    return true;
}

struct scope *scope_by_id(struct store *store, struct slice id) {
    const char *at = memchr(id.data, '@', id.size);
    if (at) {
        size_t length = (size_t)(at - id.data);
        if (!slice_equals((struct slice){at + 1, id.size - length - 1}, slice_of(store->epoch))) {
            return NULL;
        }
        id.size = length;
    }
    if (slice_equals(id, SLICE("root"))) {
        return &store->root;
    }
    struct scope *scope = &store->root;
    do {
        uint64_t number;
        if (!take_number(&id, scope_is_root(scope) ? SLICE("ss_") : SLICE("."), &number)) {
            return NULL;
        }
        scope = find_child(store, scope, number);
    } while (scope && id.size > 0);
    return unless_expired(store, scope);
}

struct scope *scope_by_handle(struct store *store, const struct owner *owner, uint64_t handle) {
    struct table_node *node = table_chain(&store->handles, hash_pair(owner, handle));
    for (; node; node = node->next) {
        struct scope *scope = CONTAINER_OF(node, struct scope, by_handle);
        if (scope->owner == owner && scope->handle == handle) {
            return unless_expired(store, scope);
        }
    }
    return NULL;
}

struct scope *scope_after(struct store *store, struct slice id) {
    uint64_t number = 0;
    bool has_number = take_number(&id, SLICE("ss_"), &number);
    struct scope *known = has_number ? find_child(store, &store->root, number) : NULL;
    struct list *head = &store->root.children;
    for (struct list *link = known ? &known->in_parent : head->next; link != head;
         link = link->next) {
        struct scope *scope = CONTAINER_OF(link, struct scope, in_parent);
        if (!has_number || scope->number > number) {
            return scope;
        }
    }
    return NULL;
}

void scope_touch(struct store *store, struct scope *scope) {
    if (scope->managed) {
        scope->managed->used_at = store->now;
        list_move_last(&store->scope_lru, &scope->managed->in_lru);
    }
}

struct scope *scope_least_recent(const struct store *store) {
    const struct list *lru = &store->scope_lru;
    return list_is_empty(lru) ? NULL : CONTAINER_OF(lru->next, struct scope, in_lru);
}

size_t scopes_expire(struct store *store, size_t most) {
    size_t ended = 0;
    for (struct scope *oldest; ended < most && (oldest = scope_least_recent(store)); ended++) {
        if (!has_expired(store, oldest)) {
            break;
        }
        scope_end(store, oldest, END_TTL);
    }
    return ended;
}

static char *write_id(char *target, const struct scope *scope) {
    if (scope->depth > 1) {
        target = stpcpy(write_id(target, scope->parent), ".");
    } else {
        target = stpcpy(target, "ss_");
    }
    return target + sprintf(target, "%" PRIu64, scope->number);
}

struct scope_id scope_id(const struct scope *scope) {
    struct scope_id id = {"root"};
    if (!scope_is_root(scope)) {
        write_id(id.text, scope);
    }
    return id;
}

const char *end_reason_name(enum end_reason reason) {
    static const char *const names[END_REASON_COUNT] = {
        "disposed", "ttl", "capacity", "memory", "disconnect", "shutdown",
    };
    return names[reason];
}

bool scope_is_within(const struct scope *scope, const struct scope *ancestor) {
    while (scope && scope != ancestor) {
        scope = scope->parent;
    }
    return scope != NULL;
}
