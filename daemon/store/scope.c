#include "daemon/store/scope.h"

#include <inttypes.h>
#include <stdio.h>

void owner_init(struct owner *owner) {
    *owner = (struct owner){0};
    list_init(&owner->scopes);
    list_init(&owner->leases);
}

void scope_init_root(struct scope *root) {
    scope_init_lists(root);
}

void scope_init_viewer(struct scope *viewer, struct scope *root) {
    *viewer = (struct scope){.parent = root, .managed = viewer, .depth = 1};
    scope_init_lists(viewer);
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
