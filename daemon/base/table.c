#include "daemon/base/table.h"

#include <stdlib.h>

enum {
    FEWEST_BUCKETS = 64
};

static void resize(struct table *table, size_t capacity) {
    struct table_node **buckets = realloc(table->buckets, capacity * sizeof *buckets);
    if (buckets) {
        memory_refund(table->memory, MEMORY_TABLES, table->capacity * sizeof *buckets);
        memory_charge(table->memory, MEMORY_TABLES, capacity * sizeof *buckets);
        table->buckets = buckets;
        table->capacity = capacity;
    }
}

bool table_init(struct table *table, struct memory *memory) {
    *table = (struct table){.memory = memory, .active = FEWEST_BUCKETS, .base = FEWEST_BUCKETS};
    resize(table, FEWEST_BUCKETS);
    for (size_t i = 0; i < table->capacity; i++) {
        table->buckets[i] = NULL;
    }
    return table->buckets != NULL;
}

void table_free(struct table *table) {
    free(table->buckets);
    table->buckets = NULL;
}

void table_prepare(struct table *table) {
    if (table->count >= table->capacity) {
        resize(table, table->capacity * 2);
    }
}

static struct table_node **bucket_of(const struct table *table, uint64_t hash) {
    size_t index = hash & (table->base * 2 - 1);
    return &table->buckets[index < table->active ? index : index - table->base];
}

static void push(struct table *table, struct table_node *node) {
    struct table_node **bucket = bucket_of(table, node->hash);
    node->next = *bucket;
    *bucket = node;
}

static void push_chain(struct table *table, struct table_node *node) {
    while (node) {
        struct table_node *next = node->next;
        push(table, node);
        node = next;
    }
}

static void split_bucket(struct table *table) {
    struct table_node **source = &table->buckets[table->active - table->base];
    struct table_node *chain = *source;
    *source = NULL;
    table->buckets[table->active++] = NULL;
    if (table->active == table->base * 2) {
        table->base *= 2;
    }
    push_chain(table, chain);
}

static void merge_bucket(struct table *table) {
    if (table->active == table->base) {
        table->base /= 2;
    }
    push_chain(table, table->buckets[--table->active]);
}

void table_insert(struct table *table, struct table_node *node, uint64_t hash) {
    table->count++;
    for (int i = 0; i < 2 && table->active < table->count && table->active < table->capacity; i++) {
        split_bucket(table);
    }
    node->hash = hash;
    push(table, node);
}

void table_remove(struct table *table, struct table_node *node) {
    struct table_node **link = bucket_of(table, node->hash);
    while (*link != node) {
        link = &(*link)->next;
    }
    *link = node->next;
    table->count--;

    while (table->active > FEWEST_BUCKETS && table->active > table->count * 4) {
        merge_bucket(table);
    }
    size_t half = table->capacity / 2;
    if (half >= table->active && half >= table->count * 4) {
        resize(table, table->active > table->base ? table->base * 2 : table->base);
    }
}

struct table_node *table_chain(const struct table *table, uint64_t hash) {
    return *bucket_of(table, hash);
}
