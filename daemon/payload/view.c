/* The one route from stored text to shipped text: every rule that binds a part is applied here. */
#include "daemon/payload/payload.h"

#include "daemon/store/lookup.h"
#include "daemon/store/memo.h"
#include "daemon/store/store.h"
#include "protocol/walk/path.h"
#include "protocol/walk/walk.h"

struct rules {
    struct buffer items; /* of struct redaction */
    size_t count;
};

static void rules_free(struct rules *rules) {
    buffer_free(&rules->items);
}

#define AUTO_RULES(name) __attribute__((cleanup(rules_free))) struct rules name = {0}

static const struct redaction *rules_begin(const struct rules *rules) {
    return (const struct redaction *)(const void *)rules->items.data;
}

static bool has_rule(const struct rules *rules, struct redaction rule) {
    for (size_t i = 0; !rules->items.failed && i < rules->count; i++) {
        const struct redaction *other = &rules_begin(rules)[i];
        if (slice_equals(other->omit, rule.omit) && slice_equals(other->pick, rule.pick)) {
            return true;
        }
    }
    return false;
}

/* A loader's rules come from both its entry and its request, which must not make a second view. */
static void add_rule(struct rules *rules, struct redaction rule) {
    if ((rule.omit.data || rule.pick.data) && !has_rule(rules, rule)) {
        buffer_append(&rules->items, (struct slice){(const char *)&rule, sizeof rule});
        rules->count++;
    }
}

static void add_entry_rule(struct rules *rules, const struct entry *entry) {
    if (entry) {
        add_rule(rules, (struct redaction){blob_slice(entry->omit), blob_slice(entry->pick)});
    }
}

static void add_include_rules(struct rules *rules, const struct payload *payload,
                              const struct name *name) {
    for (const struct scope *scope = payload->scope; scope->managed; scope = scope->parent) {
        const struct slot *slot = slot_find(payload->store, scope, name);
        for (const struct include_rule *rule = slot ? slot->rules : NULL; rule; rule = rule->next) {
            add_rule(rules, rule->redaction);
        }
    }
}

static void gather_rules(struct rules *rules, const struct payload *payload,
                         const struct part *part) {
    if (name_is_entry(part_name(part))) {
        add_entry_rule(rules, part->entry);
        add_include_rules(rules, payload, part_name(part));
    } else if (part->origin && part->origin->source) {
        /* The source may have been written again since, with rules of its own. */
        const struct name *source = &part->origin->dependencies[0].name;
        const struct entry *visible = scope_peek(payload->store, payload->scope, source);
        add_entry_rule(rules, part->origin->source);
        add_entry_rule(rules, visible == part->origin->source ? NULL : visible);
        add_include_rules(rules, payload, source);
    }
}

bool part_has_rules(const struct payload *payload, const struct part *part) {
    AUTO_RULES(rules);
    gather_rules(&rules, payload, part);
    return rules.count > 0;
}

/* Rows of a `query` result under the keys that they have in its source, or else by position. */
static bool write_result_entries(struct buffer *out, const struct origin *origin, struct slice text,
                                 bool is_redacted, struct fault *fault) {
    AUTO_BUFFER(one_row);
    if (origin->one) {
        bool is_null = slice_equals(text, SLICE("null"));
        buffer_append_byte(&one_row, '[');
        buffer_append(&one_row, is_null ? SLICE("") : text);
        buffer_append_byte(&one_row, ']');
        if (!buffer_check(&one_row, fault)) {
            return false;
        }
        text = buffer_slice(&one_row);
    }
    struct slice key_path = origin->source ? rowset_key_path(origin->source->index) : SLICE_ABSENT;
    struct walk keys = walk_open(origin->keys ? blob_slice(origin->keys) : SLICE("[]"));

    /* Under redaction a key may be a hidden field, so keys are used only if they all still show. */
    bool keyed = origin->keys != NULL;
    struct walk rows = walk_open(text);
    for (struct slice row; keyed && is_redacted && walk_item(&rows, &row);) {
        keyed = key_path.data && path_find(row, key_path).data;
    }

    rows = walk_open(text);
    buffer_append_byte(out, '[');
    size_t position = 0;
    for (struct slice row, key; walk_item(&rows, &row); position++) {
        buffer_append(out, position ? SLICE(",{\"key\":") : SLICE("{\"key\":"));
        if (keyed && walk_item(&keys, &key)) {
            buffer_append(out, is_redacted ? path_find(row, key_path) : key);
        } else {
            buffer_append_decimal(out, position);
        }
        buffer_append(out, SLICE(",\"value\":"));
        buffer_append(out, row);
        buffer_append_byte(out, '}');
    }
    buffer_append_byte(out, ']');
    return true;
}

static bool write_entries(struct buffer *out, const struct part *part, struct slice redacted,
                          struct fault *fault) {
    const struct entry *entry = part->entry;
    if (!entry->index) {
        struct slice text = redacted.data ? redacted : blob_slice(entry->text);
        return write_result_entries(out, part->origin, text, redacted.data != NULL, fault);
    }
    if (!rowset_is_keyed(entry->index) && rowset_count(entry->index) > 0) {
        return fault_set(fault, FAULT_INVALID_ARGUMENT,
                         "the tanstack format needs keyed rows: put it with key or entries");
    }
    bool with_metadata = part->with_meta && !part->origin;
    return rowset_write_entries(out, entry_rows(entry), redacted, with_metadata, fault);
}

static bool compute_view(struct computed *view, struct payload *payload, const struct part *part,
                         const struct rules *rules, bool as_entries, struct fault *fault) {
    struct memory *memory = &payload->store->memory;
    AUTO_BUFFER(out);
    AUTO_BUFFER(redacted);
    AUTO_BUFFER(unmatched);
    blob_begin(&out);
    if (rules->count > 0 &&
        !redact(as_entries ? &redacted : &out, blob_slice(part->entry->text), rules_begin(rules),
                rules->count, part->origin ? NULL : &unmatched, fault)) {
        return false;
    }
    if (as_entries && !write_entries(&out, part, buffer_slice(&redacted), fault)) {
        return false;
    }
    view->text = blob_finish(memory, MEMORY_MEMOS, &out, fault);
    return view->text &&
           blob_copy(&view->extra, memory, MEMORY_MEMOS, buffer_slice(&unmatched), fault);
}

/* Canonical text holds no raw newline, so the recipe has one reading. */
static void write_recipe(struct buffer *recipe, const struct rules *rules, char shape) {
    buffer_append_byte(recipe, shape);
    for (size_t i = 0; i < rules->count; i++) {
        buffer_append(recipe, rules_begin(rules)[i].omit);
        buffer_append_byte(recipe, '\n');
        buffer_append(recipe, rules_begin(rules)[i].pick);
        buffer_append_byte(recipe, '\n');
    }
}

static void warn_unmatched(struct payload *payload, const struct part *part, struct blob *paths) {
    struct walk walk = walk_open(paths && paths->size ? blob_slice(paths) : SLICE("[]"));
    for (struct slice path; walk_item(&walk, &path);) {
        payload_warn(payload, "%s: the path %s in omit or pick matches nothing",
                     name_label(part_name(part)).text, path_quote(path).text);
    }
}

bool part_make_view(struct payload *payload, struct part *part, struct fault *fault) {
    bool as_entries = payload->options.format == FORMAT_TANSTACK;
    AUTO_RULES(rules);
    gather_rules(&rules, payload, part);
    if (rules.count == 0 && !as_entries) {
        part->text = blob_hold(part->entry->text);
        return true;
    }
    if (!buffer_check(&rules.items, fault)) {
        return false;
    }
    AUTO_BUFFER(recipe);
    write_recipe(&recipe, &rules, (char)(!as_entries ? 'v' : part->with_meta ? 'm' : 'e'));
    bool is_memoized = part->entry->depth == 0 && !recipe.failed;

    AUTO_COMPUTED(view);
    if (!is_memoized || !memo_find(part->entry, buffer_slice(&recipe), &view)) {
        if (!compute_view(&view, payload, part, &rules, as_entries, fault)) {
            return fault_place(fault, "%s", name_label(part_name(part)).text);
        }
        if (is_memoized) {
            memo_keep(part->entry, buffer_slice(&recipe), &view);
        }
    }
    warn_unmatched(payload, part, view.extra);
    part->text = blob_hold(view.text);
    return true;
}
