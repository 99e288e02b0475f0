/*
 * Which root entry or page goes when memory is short, by S3-FIFO. What is new is on probation, and
 * goes first unless it was used meanwhile, so a crawl pushes out only its own pages. What comes
 * back soon after it was evicted skips probation.
 */
#pragma once

#include "daemon/base/list.h"

#include <stdint.h>

struct cached;

enum {
    GHOST_COUNT = 8192
};

/* From the first to be evicted to the last. */
enum eviction_class {
    EVICT_EXPIRING,
    EVICT_LOADED, /* no TTL, but a request's loader brings it back */
    EVICT_NEVER,
};

struct eviction_queue {
    struct list probation; /* both oldest first */
    struct list proven;
    size_t probation_bytes;
    size_t proven_bytes;
};

struct evictions {
    struct eviction_queue queues[EVICT_NEVER];
    size_t count;
    size_t permanent_bytes;
    uint32_t evicted;
    struct ghost {
        uint32_t hash;
        uint32_t evicted_as; /* the value of `evicted` then */
    } ghosts[GHOST_COUNT];
};

/* A cached thing's place. */
struct standing {
    struct list in_queue;
    enum eviction_class class;
    bool is_proven;
    bool was_used;
};

void evictions_init(struct evictions *evictions);

/* The caller sets `cached->standing`, but for the link. */
void evictions_add(struct evictions *evictions, struct cached *cached);
void evictions_remove(struct evictions *evictions, struct cached *cached);

/* The next to go, which the caller must remove; NULL if there is none but `spared`. */
struct cached *evictions_choose(struct evictions *evictions, const struct cached *spared);

/* Calls `visit` for all that can be evicted, about in that order, until it gives false. */
bool evictions_visit(const struct evictions *evictions,
                     bool (*visit)(void *context, const struct cached *cached), void *context);
