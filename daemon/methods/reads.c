#include "daemon/methods/handlers.h"

#include "daemon/store/lookup.h"

bool handle_get(struct call *call) {
    struct entry *entry;
    if (!scope_read(call->store, call->scope, &call->target, &entry, &call->fault)) {
        return false;
    }
    pack_blob(call->out, entry ? entry->text : NULL);
    return true;
}

bool call_read_collection(struct call *call, struct entry **entry) {
    if (!scope_read(call->store, call->scope, &call->target, entry, &call->fault)) {
        return false;
    }
    return *entry || fault_set(&call->fault, FAULT_NOT_FOUND, "%s sees no %s",
                               scope_id(call->scope).text, name_label(&call->target).text);
}

void field_rules(struct nest *result, const struct entry *entry) {
    struct nest rules = pack_map(nest_field(result, "rules"));
    if (entry->secret) {
        field_bool(&rules, "secret", true);
    }
    field_blob(&rules, "omit", entry->omit);
    field_blob(&rules, "pick", entry->pick);
    if (entry->index && rowset_key_path(entry->index).data) {
        pack_bin(nest_field(&rules, "key"), rowset_key_path(entry->index));
    }
}

bool handle_rows(struct call *call) {
    struct entry *entry;
    if (!call_read_collection(call, &entry)) {
        return false;
    }
    if (!scope_is_root(call->scope) &&
        !scope_mark_used(call->store, call->scope, &call->target, &call->fault)) {
        return false;
    }
    struct nest result = pack_map(call->out);
    field_uint(&result, "version", entry->version);
    if (arg_uint(call, ARG_IF_VERSION, 0) != entry->version) {
        field_blob(&result, "rows", entry->text);
    }
    field_blob(&result, "meta", entry->meta);
    field_blob(&result, "metaVersion", entry->meta_version);
    if (arg_bool(call, ARG_WITH_RULES, false)) {
        field_rules(&result, entry);
    }
    return true;
}
