#include "daemon/persist/record.h"

#include "daemon/base/pack.h"
#include "daemon/query/recipe.h"
#include "daemon/store/followed_result.h"

#include <sodium.h>

bool record_current_digest(struct store *store, const struct name *name,
                           const unsigned char **digest, struct fault *fault) {
    if (name->kind == NAME_VALUE_SET) {
        *digest = store->cache.value_set_digest;
        return true;
    }
    const struct cached *cached = cache_seek(store, name->kind, name->text, true);
    bool exists =
        cached && name_equals(&cached->named.name, name) && cached_is_alive(store, cached);
    *digest = exists ? entry_digest(cached->entry) : NULL;
    return !exists || *digest || fault_no_memory(fault);
}

static void pack_remaining(struct output *out, uint64_t until, uint64_t now) {
    if (until == NEVER) {
        pack_nil(out);
    } else {
        pack_uint(out, until - earlier(until, now));
    }
}

static void write_common(struct output *out, const struct store *store, const struct cached *cached,
                         bool has_extras) {
    pack_array_header(out, (cached->page ? RECORD_PAGE_FIELDS : RECORD_ENTRY_FIELDS) + has_extras);
    pack_uint(out, cached->named.name.kind);
    pack_text(out, cached->named.name.text);
    pack_uint(out, cached_age(store, cached));
    pack_remaining(out, cached_is_stale(store, cached) ? 0 : cached->life.fresh_until, store->now);
    pack_remaining(out, cached_gone_at(store, cached), store->now);
    pack_uint(out, cached->life.stale_ms);
    struct nest tags = pack_array(out);
    for (size_t i = 0; i < cached->tie_count; i++) {
        if (tie_name(&cached->ties[i])->kind == NAME_TAG) {
            pack_text(nest_item(&tags), tie_name(&cached->ties[i])->text);
        }
    }
}

static bool write_entry(struct output *out, const struct entry *entry, struct fault *fault) {
    bool as_entries = entry->rows && !rowset_is_plain(entry->rows);
    pack_bool(out, entry->secret);
    pack_bool(out, as_entries);
    if (as_entries) {
        AUTO_BUFFER(entries);
        if (!rowset_write_entries(&entries, entry->rows, fault)) {
            return false;
        }
        pack_bin(out, buffer_slice(&entries));
    } else {
        entry_pack(out, entry);
    }
    if (entry->rows && rowset_key_path(entry->rows).data) {
        pack_bin(out, rowset_key_path(entry->rows));
    } else {
        pack_nil(out);
    }
    struct blob *rest[] = {entry->omit, entry->pick, entry->meta, entry->meta_version,
                           entry->load_params};
    for (size_t i = 0; i < COUNT_OF(rest); i++) {
        pack_blob(out, rest[i]);
    }
    return true;
}

static bool write_follows(struct output *out, struct store *store, const struct cached *cached,
                          struct fault *fault) {
    struct nest follows = pack_array(out);
    for (size_t i = 0; i < cached->tie_count; i++) {
        const struct name *name = tie_name(&cached->ties[i]);
        const unsigned char *digest;
        if (name->kind == NAME_TAG || name->kind == NAME_RESULT || cached->ties[i].by_queries) {
            continue;
        }
        if (!record_current_digest(store, name, &digest, fault)) {
            return false;
        }
        pack_array_header(nest_item(&follows), 3);
        pack_uint(out, name->kind);
        pack_text(out, name->text);
        if (digest) {
            pack_bin(out, (struct slice){(const char *)digest, DIGEST_BYTES});
        } else {
            pack_nil(out);
        }
    }
    return true;
}

/* The nonce's places are filled with one that no visitor was given. */
static void write_page(struct output *out, const struct page *page) {
    char letters[NAME_MAX_BYTES];
    struct slice nonce = {letters, page->nonce_size};
    randombytes_buf(letters, nonce.size);
    for (size_t i = 0; i < nonce.size; i++) {
        letters[i] = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"[(unsigned char)letters[i] % 32];
    }
    pack_uint(out, page->status);
    if (nonce.size > 0) {
        pack_text(out, nonce);
    } else {
        pack_nil(out);
    }
    template_write(out, &page->headers, nonce);
    pack_bin_header(out, page->body.bytes->size);
    template_write(out, &page->body, nonce);
}

/* What a record says beyond version 1. */
struct extras {
    struct entry_marks marks;
    bool has_loader;
    bool is_namespaced; /* it is in the name, which the first release must not take for its own */
    const struct cached *queried; /* a page that follows results */
};

static bool has_extras(struct extras extras) {
    return extras.marks.cleared_rules || extras.marks.is_partial || extras.marks.by_request ||
           extras.marks.is_evictable || extras.has_loader || extras.is_namespaced ||
           extras.queried || extras.marks.rules_origin != RULES_FROM_WRITE;
}

static void write_result(struct output *out, const struct followed_result *result) {
    struct query query = recipe_read(followed_query_recipe(result->query));
    pack_array_header(out, RECORD_QUERY_FIELDS);
    pack_text(out, followed_query_collection(result->query)->text);
    struct slice clauses[] = {query.where, query.order_by, query.select};
    for (size_t i = 0; i < COUNT_OF(clauses); i++) {
        if (clauses[i].data) {
            pack_bin(out, clauses[i]);
        } else {
            pack_nil(out);
        }
    }
    pack_uint(out, query.offset);
    pack_uint(out, query.limit);
    pack_bool(out, query.one);
    pack_bin(out, (struct slice){(const char *)followed_result_digest(result), DIGEST_BYTES});
}

static void write_results(struct nest *map, const struct cached *page) {
    size_t inherited = 0;
    struct nest results = pack_array(nest_field(map, EXTRA_QUERIES));
    for (size_t i = 0; i < page->tie_count; i++) {
        inherited += page->ties[i].is_inherited;
        if (group_result(page->ties[i].group)) {
            write_result(nest_item(&results), group_result(page->ties[i].group));
        }
    }
    field_uint(map, EXTRA_INHERITED, inherited);
}

static void write_extras(struct output *out, struct extras extras) {
    struct nest map = pack_map(out);
    if (extras.queried) {
        write_results(&map, extras.queried);
    }
    if (extras.marks.is_partial) {
        field_bool(&map, EXTRA_PARTIAL, true);
    }
    if (extras.marks.by_request) {
        field_bool(&map, EXTRA_BY_REQUEST, true);
    }
    if (extras.marks.cleared_rules) {
        field_uint(&map, EXTRA_CLEARS, extras.marks.cleared_rules);
    }
    if (extras.marks.is_evictable) {
        field_bool(&map, EXTRA_EVICTABLE, true);
    }
    if (extras.has_loader) {
        field_bool(&map, EXTRA_HAS_LOADER, true);
    }
    if (extras.marks.rules_origin != RULES_FROM_WRITE) {
        field_uint(&map, EXTRA_RULES_FROM, extras.marks.rules_origin);
    }
}

static struct extras shared_extras(const struct cached *cached) {
    bool is_namespaced = name_namespace(&cached->named.name).size > 0;
    return (struct extras){
        .marks = {cached->marks.is_partial, cached->marks.by_request,
                  .rules_origin = RULES_FROM_WRITE, .cleared_rules = cached->marks.cleared_rules},
        .has_loader = is_namespaced && cached->has_loader,
        .is_namespaced = is_namespaced,
        .queried = cached->follows_results ? cached : NULL,
    };
}

static bool write_record(struct output *out, struct store *store, const struct cached *cached,
                         struct extras extras, struct fault *fault) {
    write_common(out, store, cached, has_extras(extras));
    if (cached->entry ? !write_entry(out, cached->entry, fault)
                      : !write_follows(out, store, cached, fault)) {
        return false;
    }
    if (cached->page) {
        write_page(out, cached->page);
    }
    if (has_extras(extras)) {
        write_extras(out, extras);
    }
    return !output_failed(out) || fault_no_memory(fault);
}

bool record_needs_version_2(const struct cached *cached) {
    return has_extras(shared_extras(cached));
}

bool record_write(struct output *out, struct store *store, const struct cached *cached,
                  struct fault *fault) {
    return write_record(out, store, cached, shared_extras(cached), fault);
}

bool record_save(struct output *out, struct store *store, const struct cached *cached,
                 struct fault *fault) {
    struct extras extras = shared_extras(cached);
    extras.has_loader = cached->has_loader;
    extras.marks.is_evictable = cached->marks.is_evictable;
    if (cached->reserved) {
        extras.marks.rules_origin = cached->marks.rules_origin;
    }
    return write_record(out, store, cached, extras, fault);
}

void record_save_rules(struct output *out, const struct name *name, struct root_rules kept) {
    struct extras extras = {.marks.rules_origin = kept.origin};
    pack_array_header(out, RECORD_RULES_FIELDS + has_extras(extras));
    pack_uint(out, RECORD_KIND_RULES);
    pack_uint(out, name->kind);
    pack_text(out, name->text);
    pack_bool(out, kept.rules.secret);
    pack_blob(out, kept.rules.omit);
    pack_blob(out, kept.rules.pick);
    if (has_extras(extras)) {
        write_extras(out, extras);
    }
}
