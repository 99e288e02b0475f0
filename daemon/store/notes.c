#include "daemon/store/notes.h"

#include "daemon/store/flight.h"
#include "daemon/store/room.h"
#include "daemon/store/store.h"
#include "daemon/store/wait.h"

struct scope_notes *scope_notes(struct store *store, struct scope *scope, struct fault *fault) {
    if (!scope->notes) {
        void *block = memory_alloc(&store->memory, MEMORY_SCOPES, sizeof *scope->notes);
        scope->notes = scope_keep(store, scope, block, fault);
        if (scope->notes) {
            list_init(&scope->notes->flights);
            list_init(&scope->notes->waits);
        }
    }
    return scope->notes;
}

static bool keep_text(struct store *store, struct scope *scope, struct blob **blob,
                      struct slice text, struct fault *fault) {
    if (!blob_copy(blob, &store->memory, MEMORY_SCOPES, text, fault)) {
        return false;
    }
    scope->managed->bytes += memory_cost(*blob);
    return true;
}

void scope_free_notes(struct store *store, struct scope *scope) {
    waits_wake_for_ended(store, scope);
    struct scope_notes *notes = scope->notes;
    if (notes) {
        flights_end_in(store, &notes->flights);
        scope->managed->bytes -= memory_cost(notes->label) + memory_cost(notes->failure);
        blob_drop(notes->label);
        blob_drop(notes->failure);
        scope->notes = NULL;
        scope_free(store, scope, notes);
    }
}

bool scope_set_label(struct store *store, struct scope *scope, struct slice label,
                     struct fault *fault) {
    struct scope_notes *notes = scope_notes(store, scope, fault);
    return notes && keep_text(store, scope, &notes->label, label, fault) &&
           store_admit(store, (struct claim){.scope = scope}, fault);
}

struct slice scope_label(const struct scope *scope) {
    while (scope && !(scope->notes && scope->notes->label)) {
        scope = scope->parent;
    }
    return scope ? blob_slice(scope->notes->label) : SLICE_ABSENT;
}

static struct scope_notes *notes_if_room(struct store *store, struct scope *scope, size_t extra) {
    struct fault ignored;
    size_t needed = 2 * sizeof(struct scope_notes) + extra;
    return store_has_room(store, needed) ? scope_notes(store, scope, &ignored) : NULL;
}

void scope_mark_failed(struct store *store, struct scope *scope, const struct fault *failure) {
    if (scope->failure != FAULT_NONE) {
        return;
    }
    scope->failure = (uint8_t)failure->code;
    struct slice message = slice_of(failure->message);
    struct scope_notes *notes = notes_if_room(store, scope, message.size);
    if (notes) {
        struct fault ignored;
        keep_text(store, scope, &notes->failure, message, &ignored);
    }
    waits_wake_for_change(store, scope);
}

bool scope_check_failures(const struct scope *scope, struct fault *fault) {
    while (scope && scope->failure == FAULT_NONE) {
        scope = scope->parent;
    }
    if (!scope) {
        return true;
    }
    struct slice message = scope->notes && scope->notes->failure
                               ? blob_slice(scope->notes->failure)
                               : slice_of(fault_code_name(scope->failure));
    return fault_set(fault, scope->failure, "an earlier write to %s failed: %.*s",
                     scope_id(scope).text, (int)message.size, message.data);
}

void scope_mark_personal(struct store *store, struct scope *scope, const struct name *name) {
    struct scope *managed = scope->managed;
    managed->held_personal = true;
    if (!name || (managed->notes && managed->notes->names_personal)) {
        return;
    }
    struct scope_notes *notes = managed->notes ? managed->notes : notes_if_room(store, managed, 0);
    if (notes) {
        notes->names_personal = true;
        notes->personal_kind = (uint8_t)name->kind;
        notes->personal_size = (uint8_t)earlier(name->text.size, sizeof notes->personal_name);
        memcpy(notes->personal_name, name->text.data, notes->personal_size);
    }
}

struct name_label scope_personal_label(const struct scope *scope) {
    const struct scope_notes *notes = scope->managed->notes;
    if (!notes || !notes->names_personal) {
        return (struct name_label){"a write"};
    }
    struct slice text = {notes->personal_name, notes->personal_size};
    return name_label(&(struct name){.kind = notes->personal_kind, .text = text});
}
