#include "daemon/methods/handlers.h"

#include "daemon/base/string_list.h"
#include "daemon/query/query.h"
#include "daemon/store/lookup.h"
#include "daemon/store/memo.h"
#include "daemon/store/write.h"

enum transfer {
    TRANSFER_NEVER,
    TRANSFER_AUTO,
    TRANSFER_ALWAYS,
};

static bool read_transfer(struct call *call, unsigned *transfer) {
    static const char *const choices[] = {"never", "auto", "always", NULL};
    return arg_choice(call, ARG_TRANSFER, choices, transfer);
}

static bool check_not_secret(struct call *call, const struct name *name,
                             const struct entry *entry) {
    return !scope_hides(call->store, call->scope, name, entry) ||
           call_refuse(call, "transfer: the result depends on %s, which is secret",
                       name_label(name).text);
}

static struct origin *origin_create(struct call *call, size_t dependency_count, size_t name_bytes) {
    size_t size = sizeof(struct origin) + dependency_count * sizeof(struct dependency) + name_bytes;
    void *block = memory_alloc(&call->store->memory, MEMORY_SCOPES, size);
    struct origin *origin = scope_keep(call->store, call->scope, block, &call->fault);
    if (origin) {
        origin->dependency_count = dependency_count;
    }
    return origin;
}

/* Dependencies are set in order, since each name goes after the one before. */
static void set_dependency(struct origin *origin, size_t index, struct name name,
                           const struct entry *entry) {
    struct dependency *dependencies = origin->dependencies;
    const struct slice *previous = index ? &dependencies[index - 1].name.text : NULL;
    char *text = previous ? (char *)previous->data + previous->size
                          : (char *)&dependencies[origin->dependency_count];
    name.text.data = memcpy(text, name.text.data, name.text.size);
    dependencies[index] = (struct dependency){name, entry_version(entry)};
}

/* Takes `origin`. */
static bool record_result(struct call *call, struct entry *draft, struct origin *origin) {
    struct name id = name_of(NAME_QUERY, arg_text(call, ARG_ID));
    struct slot *slot = store_write_slot(call->store, call->scope, &id, draft, &call->fault);
    if (!slot) {
        origin_free(call->store, call->scope, origin);
        return false;
    }
    slot_set_origin(call->store, call->scope, slot, origin);
    slot_list(call->store, slot);
    waits_wake_for_change(call->store, call->scope);
    return true;
}

/* A result that is not transferred still replaces an earlier one with its id. */
static void forget_result(struct call *call) {
    struct name id = name_of(NAME_QUERY, arg_text(call, ARG_ID));
    struct slot *slot = slot_find(call->store, call->scope, &id);
    if (slot) {
        slot_set_origin(call->store, call->scope, slot, NULL);
        entry_clear(&slot->entry);
    }
}

static bool compute(struct call *call, const struct query *given, struct entry *source,
                    bool with_keys, struct computed *result) {
    struct memory *memory = &call->store->memory;
    AUTO_BUFFER(data);
    AUTO_BUFFER(keys);
    struct query query = *given;
    query.keys = with_keys ? &keys : NULL;
    blob_begin(&data);
    if (!query_run(&data, &query, entry_rows(source), &result->total, &call->fault)) {
        return false;
    }
    result->text = blob_finish(memory, MEMORY_MEMOS, &data, &call->fault);
    return result->text && buffer_check(&keys, &call->fault) &&
           blob_copy(&result->extra, memory, MEMORY_MEMOS, buffer_slice(&keys), &call->fault);
}

static bool run_query(struct call *call, struct entry *source, bool with_keys,
                      struct computed *result) {
    static const enum argument clauses[] = {ARG_WHERE, ARG_ORDER_BY, ARG_SELECT};
    struct query query = {
        .offset = arg_uint(call, ARG_OFFSET, 0),
        .limit = arg_uint(call, ARG_LIMIT, UINT64_MAX),
        .one = arg_bool(call, ARG_ONE, false),
    };
    /* The recipe holds the clauses' text, each after a newline, and the query points into it. */
    AUTO_BUFFER(recipe);
    buffer_printf(&recipe, "q%d%d %llu %llu", with_keys, query.one,
                  (unsigned long long)query.offset, (unsigned long long)query.limit);
    size_t starts[COUNT_OF(clauses) + 1];
    for (size_t i = 0; i <= COUNT_OF(clauses); i++) {
        buffer_append_byte(&recipe, '\n');
        starts[i] = recipe.size;
        if (i < COUNT_OF(clauses) && !arg_json(call, clauses[i], &recipe)) {
            return false;
        }
    }
    if (!buffer_check(&recipe, &call->fault)) {
        return false;
    }
    struct slice *texts[] = {&query.where, &query.order_by, &query.select};
    for (size_t i = 0; i < COUNT_OF(clauses); i++) {
        if (arg_has(call, clauses[i])) {
            *texts[i] = (struct slice){recipe.data + starts[i], starts[i + 1] - starts[i] - 1};
        }
    }
    if (memo_find(source, buffer_slice(&recipe), result)) {
        return true;
    }
    if (!compute(call, &query, source, with_keys, result)) {
        return false;
    }
    memo_keep(source, buffer_slice(&recipe), result);
    return true;
}

static bool transfer_result(struct call *call, enum transfer transfer, struct entry *source,
                            const struct computed *result) {
    AUTO_ENTRY(draft);
    draft = entry_create(call->store, &call->fault);
    struct origin *origin = draft ? origin_create(call, 1, call->target.text.size) : NULL;
    if (!origin) {
        return false;
    }
    draft->text = blob_hold(result->text);
    origin->always = transfer == TRANSFER_ALWAYS;
    origin->one = arg_bool(call, ARG_ONE, false);
    origin->source = entry_hold(source);
    origin->keys = blob_hold(result->extra);
    set_dependency(origin, 0, call->target, source);

    bool reads_whole = !origin->always && !arg_has(call, ARG_WHERE) && !arg_has(call, ARG_SELECT);
    return record_result(call, draft, origin) &&
           (!reads_whole || scope_mark_used(call->store, call->scope, &call->target, &call->fault));
}

bool handle_query(struct call *call) {
    unsigned transfer = TRANSFER_NEVER;
    if (!read_transfer(call, &transfer)) {
        return false;
    }
    bool transfers = transfer != TRANSFER_NEVER;
    if (transfers && scope_is_root(call->scope)) {
        return call_refuse(call, "transfer: the root has no payload; query a request scope");
    }
    if (transfers && !arg_has(call, ARG_ID)) {
        return call_refuse(call, "transfer needs an id");
    }
    struct entry *found;
    if (!call_read_collection(call, &found)) {
        return false;
    }
    AUTO_ENTRY(source);
    AUTO_COMPUTED(result);
    source = entry_hold(found);
    if ((transfers && !check_not_secret(call, &call->target, source)) ||
        !run_query(call, source, transfers, &result)) {
        return false;
    }
    struct nest reply = pack_map(call->out);
    field_blob(&reply, "data", result.text);
    field_uint(&reply, "total", result.total);
    if (arg_bool(call, ARG_WITH_RULES, false) || arg_bool(call, ARG_WATCH, false)) {
        field_rules(&reply, source);
    }
    if (arg_bool(call, ARG_WATCH, false)) {
        field_uint(&reply, "version", source->version);
        field_entry_watch(call, &reply, &call->target);
    }
    if (output_failed(call->out)) {
        return fault_no_memory(&call->fault);
    }
    if (!transfers && arg_has(call, ARG_ID)) {
        forget_result(call);
    }
    return !transfers || transfer_result(call, transfer, source, &result);
}

static bool set_dependencies(struct call *call, struct origin *origin, struct slice names) {
    AUTO_STRINGS(list, names);
    size_t index = 0;
    for (struct slice text; strings_next(&list, &text); index++) {
        struct name name = name_of(NAME_COLLECTION, text);
        struct entry *entry = scope_peek(call->store, call->scope, &name);
        if (!check_not_secret(call, &name, entry) ||
            (entry && !scope_pin(call->store, call->scope, &name, entry, &call->fault))) {
            return false;
        }
        set_dependency(origin, index, name, entry);
    }
    return strings_check(&list, &call->fault);
}

static size_t count_items(struct slice list) {
    size_t count = 0;
    struct walk walk = walk_open(list.data ? list : SLICE("[]"));
    for (struct slice item; walk_item(&walk, &item);) {
        count++;
    }
    return count;
}

bool handle_query_put(struct call *call) {
    unsigned transfer = TRANSFER_AUTO;
    AUTO_BUFFER(deps);
    AUTO_ENTRY(draft);
    if (!arg_either(call, ARG_DATA, ARG_ENTRIES) || !read_transfer(call, &transfer) ||
        !arg_names(call, ARG_DEPS, &deps)) {
        return false;
    }
    draft = entry_create(call->store, &call->fault);
    if (!draft || (arg_has(call, ARG_DATA) ? !arg_blob(call, ARG_DATA, &draft->text)
                                           : !draft_from_entries(call, draft))) {
        return false;
    }
    pack_bool(call->out, true);
    if (transfer == TRANSFER_NEVER) {
        forget_result(call);
        return true;
    }
    /* A name is no longer than its quoted text. */
    struct origin *origin = origin_create(call, count_items(buffer_slice(&deps)), deps.size);
    if (!origin || !set_dependencies(call, origin, buffer_slice(&deps))) {
        origin_free(call->store, call->scope, origin);
        return false;
    }
    origin->always = transfer == TRANSFER_ALWAYS;
    return record_result(call, draft, origin);
}
