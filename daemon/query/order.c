#include "daemon/query/order.h"

#include <stdlib.h>

struct record {
    size_t position;
    struct scalar values[];
};

/* Rows gathered beyond twice the wanted ones before a sort cuts them back. */
enum {
    SPARE_RECORDS = 32
};

static bool read_sort_key(struct sort_key *key, struct slice text, struct fields *fields,
                          struct fault *fault) {
    struct walk parts = walk_open(text.data[0] == '[' ? text : SLICE("[]"));
    struct slice path;
    struct slice direction = SLICE("\"asc\"");
    struct slice extra;
    if (!walk_item(&parts, &path) || (walk_item(&parts, &direction) && walk_item(&parts, &extra))) {
        return fault_set(fault, FAULT_INVALID_ARGUMENT, "expected [path, \"asc\" or \"desc\"]");
    }
    bool is_string = direction.data[0] == '"';
    key->descending = is_string && walk_compare_strings(direction.data, "\"desc\"") == 0;
    if (!key->descending && !(is_string && walk_compare_strings(direction.data, "\"asc\"") == 0)) {
        return fault_set(
            fault, FAULT_INVALID_ARGUMENT, "the direction is \"asc\" or \"desc\", not %s",
            is_string ? quote((struct slice){direction.data + 1, direction.size - 2}).text
                      : walk_type_name(direction));
    }
    key->field = fields_add(fields, path, fault);
    return key->field != NULL;
}

bool order_parse(struct order *order, struct slice text, struct fields *fields,
                 struct fault *fault) {
    if (!text.data) {
        return true;
    }
    if (text.data[0] != '[') {
        return fault_set(fault, FAULT_INVALID_ARGUMENT,
                         "orderBy: expected a list of [path, direction], not %s",
                         walk_type_name(text));
    }
    struct walk keys = walk_open(text);
    for (struct slice key; walk_item(&keys, &key); order->key_count++) {
        if (order->key_count == QUERY_MAX_SORT_KEYS) {
            return fault_set(fault, FAULT_TOO_LARGE, "orderBy: a query has at most %d sort keys",
                             QUERY_MAX_SORT_KEYS);
        }
        if (!read_sort_key(&order->keys[order->key_count], key, fields, fault)) {
            return fault_place(fault, "orderBy[%zu]", order->key_count);
        }
    }
    return true;
}

void order_free(struct order *order) {
    buffer_free(&order->records);
}

static size_t record_size(const struct order *order) {
    return sizeof(struct record) + order->key_count * sizeof(struct scalar);
}

static struct record *record_at(const struct order *order, size_t rank) {
    return (struct record *)(order->records.data + rank * record_size(order));
}

static int compare_values(const struct sort_key *key, const struct scalar *a,
                          const struct scalar *b) {
    bool reversed = key->descending && a->kind != SCALAR_NULL && b->kind != SCALAR_NULL;
    return reversed ? scalar_compare(b, a) : scalar_compare(a, b);
}

static int compare_records(const void *first, const void *second, void *context) {
    const struct order *order = context;
    const struct record *a = first;
    const struct record *b = second;
    for (size_t i = 0; i < order->key_count; i++) {
        int result = compare_values(&order->keys[i], &a->values[i], &b->values[i]);
        if (result) {
            return result;
        }
    }
    return (a->position > b->position) - (a->position < b->position);
}

void order_finish(struct order *order) {
    if (order->key_count && order->held > 1) {
        qsort_r(order->records.data, order->held, record_size(order), compare_records, order);
    }
    if (order->held > order->wanted) {
        order->held = order->wanted;
        order->records.size = order->held * record_size(order);
    }
}

/* Reads only as many sort keys as it takes to tell. A tie loses, being the later row. */
static bool beats_cutoff(const struct order *order, struct fields *fields) {
    const struct record *cutoff = record_at(order, order->wanted - 1);
    for (size_t i = 0; i < order->key_count; i++) {
        const struct sort_key *key = &order->keys[i];
        fields_read(fields, key->field);
        int result = compare_values(key, &key->field->value, &cutoff->values[i]);
        if (result) {
            return result < 0;
        }
    }
    return false;
}

bool order_offer(struct order *order, struct fields *fields, size_t position, struct fault *fault) {
    if (order->wanted == 0 || (order->has_cutoff && !beats_cutoff(order, fields))) {
        return true;
    }
    if ((order->held + 1) * order->key_count > QUERY_MAX_SORT_VALUES) {
        return fault_set(fault, FAULT_TOO_LARGE,
                         "orderBy: sorting would hold more than %d values; give a limit, or "
                         "fewer sort keys",
                         QUERY_MAX_SORT_VALUES);
    }
    struct record *record = (struct record *)buffer_reserve(&order->records, record_size(order));
    if (!record) {
        return fault_no_memory(fault);
    }
    record->position = position;
    for (size_t i = 0; i < order->key_count; i++) {
        fields_read(fields, order->keys[i].field);
        record->values[i] = order->keys[i].field->value;
    }
    order->records.size += record_size(order);
    if (++order->held == 2 * order->wanted + SPARE_RECORDS) {
        order_finish(order);
        order->has_cutoff = true;
    }
    return true;
}

size_t order_position(const struct order *order, size_t rank) {
    return record_at(order, rank)->position;
}
