#include "daemon/store/group.h"

#include "daemon/base/string_list.h"
#include "daemon/store/followed_result.h"

struct group *group_find(const struct store *store, const struct name *name) {
    return named_find(&store->names, &store->groups, name);
}

static enum memory_kind kind_for(const struct name *name) {
    return name->kind == NAME_RESULT ? MEMORY_QUERIES : MEMORY_TAGS;
}

struct group *group_hold(struct store *store, const struct name *name, size_t size) {
    struct group *group = group_find(store, name);
    if (!group) {
        group = named_alloc(&store->memory, kind_for(name), size, name);
        if (!group) {
            return NULL;
        }
        list_init(&group->members);
        list_init(&group->changed);
        list_init(&group->in_doomed);
        named_insert(&store->names, &group->named, &store->groups);
        store->groups.tag_count += name->kind == NAME_TAG;
    }
    group->holders++;
    return group;
}

void group_drop(struct store *store, struct group *group) {
    if (--group->holders == 0) {
        store->groups.tag_count -= group->named.name.kind == NAME_TAG;
        list_unlink(&group->in_doomed);
        table_remove(&store->names, &group->named.node);
        if (group_result(group)) {
            followed_result_unlink(store, group_result(group));
        }
        memory_free(&store->memory, kind_for(&group->named.name), group);
    }
}

void group_make_stale(struct store *store, const struct name *name) {
    struct group *group = group_find(store, name);
    if (group) {
        group->stale_seq = store_next_seq(store);
        group->stale_at = store->now;
        if (name->kind != NAME_TAG) {
            list_move_last(&store->groups.doomed, &group->in_doomed);
        }
    }
}

void group_make_gone(struct store *store, const struct name *name) {
    struct group *group = group_find(store, name);
    if (group) {
        group->gone_seq = store_next_seq(store);
        feed_touch(store, name);
        list_move_last(&store->groups.doomed, &group->in_doomed);
    }
}

bool ties_add(struct ties *ties, const struct name *name, bool was_present, struct fault *fault) {
    struct store *store = ties->store;
    struct group *group = buffer_reserve(&ties->items, sizeof(struct tie))
                              ? group_hold(store, name, sizeof *group)
                              : NULL;
    if (!group) {
        return fault_no_memory(fault);
    }
    if (!ties->mark) {
        ties->mark = ++store->groups.last_ties;
    }
    if (group->ties_mark == ties->mark) {
        group_drop(store, group);
        return true;
    }
    group->ties_mark = ties->mark;
    *ties_at(ties, ties_count(ties)) = (struct tie){.group = group, .was_present = was_present};
    ties->items.size += sizeof(struct tie);
    return true;
}

bool ties_add_by_queries(struct ties *ties, const struct name *collection, struct fault *fault) {
    size_t count = ties_count(ties);
    bool is_added = ties_add(ties, collection, true, fault);
    if (ties_count(ties) > count) {
        ties_at(ties, count)->by_queries = true;
    }
    return is_added;
}

void ties_mark_inherited(struct ties *ties, size_t start) {
    for (size_t i = start; i < ties_count(ties); i++) {
        ties_at(ties, i)->is_inherited = true;
    }
}

bool ties_add_tags(struct ties *ties, struct slice tags, struct fault *fault) {
    AUTO_STRINGS(list, tags);
    for (struct slice tag; strings_next(&list, &tag);) {
        struct name name = name_of(NAME_TAG, tag);
        if (!ties_add(ties, &name, true, fault)) {
            return false;
        }
    }
    return strings_check(&list, fault);
}

void ties_free(struct ties *ties) {
    for (size_t i = 0; i < ties_count(ties); i++) {
        group_drop(ties->store, ties_at(ties, i)->group);
    }
    buffer_free(&ties->items);
}
