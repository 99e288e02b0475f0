/*
 * A group is all that carries one tag, or all pages that follow one root name. Invalidating it is
 * O(1): members stored before `gone_seq` are gone and those before `stale_seq` are stale, from that
 * moment. purge.h frees them in slices.
 */
#pragma once

#include "daemon/store/row_note.h"
#include "daemon/store/store.h"

struct group {
    struct named named;
    struct list members; /* oldest first */
    struct list changed; /* older followers, whose end was fixed when their data changed */
    struct list in_doomed;
    size_t holders;
    uint64_t gone_seq;
    uint64_t stale_seq;
    uint64_t stale_at;  /* when `stale_seq` was set */
    uint64_t lapsed_at; /* since when the followed entry, if it has expired, was not fresh */
    bool has_lapsed;
    struct row_note changed_row; /* what made it stale, or has put a result in doubt */
    uint64_t ties_mark;
};

/* A cached thing's membership of a group. */
struct tie {
    struct list in_group;
    struct group *group;
    struct cached *cached;
    bool was_present;  /* a followed entry existed when the page was rendered */
    bool by_queries;   /* the page has ties to its results, so not every change of it counts */
    bool is_inherited; /* a tag of such a collection: that turns stale for it, and may recover */
};

struct group *group_find(const struct store *store, const struct name *name);

/* A new one is `size` bytes, and zeroed beyond the group. NULL without memory. */
struct group *group_hold(struct store *store, const struct name *name, size_t size);

/* For group_drop(), in ties.h. */
void group_free(struct store *store, struct group *group);

/* These do nothing if no such group exists. */
void group_make_stale(struct store *store, const struct name *name);
void group_make_gone(struct store *store, const struct name *name);

static inline const struct name *tie_name(const struct tie *tie) {
    return &tie->group->named.name;
}
