#include "daemon/base/timer.h"

#include "daemon/base/list.h"

static int compare_timers(const struct tree_node *a, const struct tree_node *b) {
    uint64_t first = CONTAINER_OF(a, struct timer, node)->at;
    uint64_t second = CONTAINER_OF(b, struct timer, node)->at;
    if (first == second) {
        first = (uintptr_t)a;
        second = (uintptr_t)b;
    }
    return (first > second) - (first < second);
}

void timers_init(struct tree *timers) {
    *timers = (struct tree){.compare = compare_timers};
}

uint64_t timers_next(const struct tree *timers) {
    struct tree_node *first = tree_first(timers);
    return first ? CONTAINER_OF(first, struct timer, node)->at : NEVER;
}

struct timer *timers_due(const struct tree *timers, uint64_t now) {
    struct tree_node *first = tree_first(timers);
    struct timer *timer = first ? CONTAINER_OF(first, struct timer, node) : NULL;
    return timer && timer->at <= now ? timer : NULL;
}

void timer_set(struct tree *timers, struct timer *timer, uint64_t at) {
    if (timer->running) {
        tree_remove(timers, &timer->node);
    }
    timer->at = at;
    timer->running = at != NEVER;
    if (timer->running) {
        tree_insert(timers, &timer->node);
    }
}
