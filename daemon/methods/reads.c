#include "daemon/methods/handlers.h"

#include "daemon/payload/patch.h"
#include "daemon/store/inclusion.h"
#include "daemon/store/lookup.h"

static bool read_target(struct call *call, struct entry **entry) {
    return scope_read(call->store, call->scope, &call->target, entry, &call->fault);
}

static struct slice version_name(const uint64_t *version) {
    return (struct slice){(const char *)version, sizeof *version};
}

static bool field_patch(const struct call *call, struct nest *result, struct entry *entry) {
    struct fault ignored;
    AUTO_ROPE(rope);
    rope = entry->family && arg_bool(call, ARG_PATCHES, false) ? entry_rope(entry, &ignored) : NULL;
    if (!rope) {
        return false;
    }
    uint64_t base = arg_uint(call, ARG_IF_VERSION, 0);
    bool is_written = patch_write(result, entry, version_name(&base), rope, PATCH_ROWS);
    patch_remember(entry, version_name(&entry->version), rope);
    return is_written;
}

void field_content(const struct call *call, struct nest *result, struct entry *entry) {
    if (arg_uint(call, ARG_IF_VERSION, 0) != entry->version && !field_patch(call, result, entry)) {
        entry_pack(nest_field(result, entry->rows ? "rows" : "value"), entry);
    }
    field_blob(result, "meta", entry->meta);
    field_blob(result, "metaVersion", entry->meta_version);
}

bool handle_get(struct call *call) {
    struct entry *entry;
    if (arg_has(call, ARG_IF_VERSION) && !arg_bool(call, ARG_WATCH, false)) {
        return call_refuse(call, "ifVersion needs watch");
    }
    if (!read_target(call, &entry)) {
        return false;
    }
    if (!arg_bool(call, ARG_WATCH, false)) {
        pack_blob(call->out, entry ? entry->text : NULL);
        return true;
    }
    struct nest result = pack_map(call->out);
    if (entry) {
        field_uint(&result, "version", entry->version);
        field_content(call, &result, entry);
        field_rules(&result, entry);
    }
    field_entry_watch(call, &result, &call->target);
    return true;
}

bool call_read_collection(struct call *call, bool is_query, struct entry **entry) {
    if (!(is_query ? scope_read_part : scope_read)(call->store, call->scope, &call->target, entry,
                                                   &call->fault)) {
        return false;
    }
    return *entry || fault_set(&call->fault, FAULT_NOT_FOUND, "%s sees no %s",
                               scope_id(call->scope).text, name_label(&call->target).text);
}

/* They are copied, since a write's reply may be kept back as plain bytes. */
static struct nest pack_rules(struct output *out, struct entry_rules rules) {
    struct nest map = pack_map(out);
    if (rules.secret) {
        field_bool(&map, "secret", true);
    }
    if (rules.omit) {
        pack_bin(nest_field(&map, "omit"), blob_slice(rules.omit));
    }
    if (rules.pick) {
        pack_bin(nest_field(&map, "pick"), blob_slice(rules.pick));
    }
    return map;
}

void field_kept_rules(struct nest *result, struct entry_rules rules) {
    if (!rules_are_empty(rules)) {
        pack_rules(nest_field(result, "keptRules"), rules);
    }
}

void field_rules(struct nest *result, const struct entry *entry) {
    struct nest rules = pack_rules(nest_field(result, "rules"), rules_of_entry(entry));
    if (entry->rows && rowset_key_path(entry->rows).data) {
        pack_bin(nest_field(&rules, "key"), rowset_key_path(entry->rows));
    }
}

bool handle_rows(struct call *call) {
    struct entry *entry;
    if (!call_read_collection(call, false, &entry)) {
        return false;
    }
    if (!scope_is_root(call->scope) &&
        !scope_mark_used(call->store, call->scope, &call->target, &call->fault)) {
        return false;
    }
    struct nest result = pack_map(call->out);
    field_uint(&result, "version", entry->version);
    field_content(call, &result, entry);
    if (arg_bool(call, ARG_WITH_RULES, false)) {
        field_rules(&result, entry);
    }
    field_entry_watch(call, &result, &call->target);
    return true;
}
