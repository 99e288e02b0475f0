/* An intrusive circular list. A link that is in no list points at itself. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct list {
    struct list *next;
    struct list *previous;
};

#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define LIST_EACH(link, head) \
    for (struct list * (link) = (head)->next; (link) != (head); (link) = (link)->next)

/* The body may unlink the current item, and no other. */
#define LIST_EACH_SAFE(link, head)                                                         \
    for (struct list * (link) = (head)->next, *following = (link)->next; (link) != (head); \
         (link) = following, following = (link)->next)

static inline void list_init(struct list *list) {
    list->next = list;
    list->previous = list;
}

static inline bool list_is_empty(const struct list *list) {
    return list->next == list;
}

/* Harmless on a link that is in no list. */
static inline void list_unlink(struct list *link) {
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

static inline void list_append(struct list *head, struct list *link) {
    link->next = head;
    link->previous = head->previous;
    head->previous->next = link;
    head->previous = link;
}

static inline void list_move_last(struct list *head, struct list *link) {
    list_unlink(link);
    list_append(head, link);
}

static inline size_t list_length(const struct list *head) {
    size_t length = 0;
    LIST_EACH (link, head) {
        length++;
    }
    return length;
}
