/* Random calls against a plain model of scopes, inheritance, pins, the LRU and the TTL. */
#include "rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    STEPS = 1500,
    KEYS = 3,
    TTL_MS = 100,
    MAX_ENTRIES = 5,
    WATCHER = 0,
};

struct held {
    int value; /* 0: none */
    bool from_root;
};

struct model_scope {
    char id[96];
    struct model_scope *parent;
    struct model_scope *managed;
    const char *ended_by;
    uint64_t used_at;
    int owner; /* 0 if it is detached */
    int depth;
    int children;
    int used_step;
    int own[KEYS];
    struct held pins[KEYS];
    bool reported;
};

static struct model_scope scopes[STEPS + 1];
static struct model_scope *const root = scopes;
static int scope_count;
static int step;
static uint64_t seed;

static int below(int bound) {
    return (int)random_below(&seed, (uint64_t)bound);
}

static bool is_alive(const struct model_scope *scope) {
    return !scope || (!scope->ended_by && is_alive(scope->parent));
}

static bool is_managed(const struct model_scope *scope) {
    return scope->parent == root && !scope->ended_by;
}

static void touch(struct model_scope *scope) {
    if (scope != root) {
        scope->managed->used_at = loopback_store()->now;
        scope->managed->used_step = step;
    }
}

static struct model_scope *pick_scope(void) {
    int recent = scope_count < 12 ? scope_count : 12;
    return below(8) == 0 ? root : &scopes[scope_count - 1 - below(recent)];
}

/* Checks that the call failed exactly if the scope is gone, and tells whether it is there. */
static bool reached(struct model_scope *scope, const struct reply *reply) {
    ck_assert_msg(same(reply->code, is_alive(scope) ? "" : "scope_not_found"),
                  "step %d on %s gave \"%s\"", step, scope->id, reply->code);
    if (is_alive(scope)) {
        touch(scope);
    }
    return is_alive(scope);
}

static int count_managed(struct model_scope **least_recent) {
    int count = 0;
    for (struct model_scope *scope = scopes; scope < scopes + scope_count; scope++) {
        if (is_managed(scope) && (count++ == 0 || scope->used_step < (*least_recent)->used_step)) {
            *least_recent = scope;
        }
    }
    return count;
}

static void step_fork(void) {
    struct model_scope *parent = below(2) ? root : pick_scope();
    int client = 1 + below(CLIENT_COUNT - 1);
    bool detached = below(3) == 0;
    if (parent->depth == SCOPE_MAX_DEPTH) {
        return;
    }
    struct reply *reply = call(client, "fork", "'parent':'%s','detached':%s", parent->id,
                               detached ? "true" : "false");
    if (!reached(parent, reply)) {
        return;
    }
    struct model_scope *least_recent = NULL;
    if (parent == root && count_managed(&least_recent) == MAX_ENTRIES) {
        least_recent->ended_by = "capacity";
    }
    struct model_scope *scope = &scopes[scope_count++];
    *scope = (struct model_scope){
        .parent = parent,
        .managed = parent == root ? scope : parent->managed,
        .owner = detached ? 0 : client,
        .depth = parent->depth + 1,
    };
    char id[sizeof scope->id];
    snprintf(id, sizeof id, "%.80s%s%d", parent == root ? "" : parent->id,
             parent == root ? "ss_" : ".", parent->children++);
    memcpy(scope->id, id, sizeof id);
    ck_assert_str_eq(text_at(reply->result, "id"), scope->id);
    touch(scope);
}

static void step_write(void) {
    struct model_scope *scope = pick_scope();
    int key = below(KEYS);
    int value = below(4) ? step : 0;
    struct reply *reply =
        value ? call(1, "set", "'scope':'%s','key':'%d','value':%d", scope->id, key, value)
              : call(1, "unset", "'scope':'%s','key':'%d'", scope->id, key);
    if (reached(scope, reply)) {
        ck_assert(value || json_is_true(reply->result) == (scope->own[key] != 0));
        scope->own[key] = value;
    }
}

static struct held look_up(const struct model_scope *scope, int key) {
    if (scope->own[key] || scope == root) {
        return (struct held){scope->own[key], scope == root};
    }
    return scope->pins[key].value ? scope->pins[key] : look_up(scope->parent, key);
}

static void step_read(void) {
    struct model_scope *scope = pick_scope();
    int key = below(KEYS);
    struct reply *reply = call(2, "get", "'scope':'%s','key':'%d'", scope->id, key);
    if (!reached(scope, reply)) {
        return;
    }
    struct held seen = look_up(scope, key);
    const char *text = json_string_value(reply->result);
    ck_assert_int_eq(text ? strtol(text, NULL, 10) : 0, seen.value);
    if (scope != root && !scope->own[key]) {
        scope->pins[key] = seen;
        if (seen.from_root) {
            scope->managed->pins[key] = seen;
        }
    }
}

static void step_dispose(void) {
    struct model_scope *scope = pick_scope();
    if (scope == root) {
        return;
    }
    ck_assert((call(3, "dispose", "'scope':'%s'", scope->id)->result == json_true()) ==
              is_alive(scope));
    if (is_alive(scope)) {
        touch(scope);
        scope->ended_by = "disposed";
    }
}

static void step_disconnect(void) {
    int client = 1 + below(CLIENT_COUNT - 1);
    reconnect(client);
    for (struct model_scope *scope = scopes + 1; scope < scopes + scope_count; scope++) {
        if (scope->owner == client && !scope->ended_by) {
            scope->ended_by = "disconnect";
        }
    }
}

static void step_time(void) {
    pass_time((uint64_t)below(5) * 10);
    for (struct model_scope *scope = scopes; scope < scopes + scope_count; scope++) {
        if (is_managed(scope) && loopback_store()->now - scope->used_at >= TTL_MS) {
            scope->ended_by = "ttl";
        }
    }
}

static void check_events(void) {
    size_t expected = 0;
    for (struct model_scope *scope = scopes; scope < scopes + scope_count; scope++) {
        if (scope->parent != root || !scope->ended_by || scope->reported) {
            continue;
        }
        expected++;
        for (size_t i = 0; i < json_array_size(rig_events()); i++) {
            json_t *event = json_array_get(rig_events(), i);
            scope->reported = scope->reported || (same(text_at(event, "scope"), scope->id) &&
                                                  same(text_at(event, "reason"), scope->ended_by));
        }
        ck_assert_msg(scope->reported, "step %d: no %s for %s", step, scope->ended_by, scope->id);
    }
    ck_assert_uint_eq(json_array_size(rig_events()), expected);
    json_array_clear(rig_events());
}

START_TEST(the_store_agrees_with_the_model) {
    static void (*const steps[])(void) = {
        step_fork, step_fork, step_fork, step_write, step_write, step_write, step_write,
        step_read, step_read, step_read, step_read,  step_time,  step_time,  step_dispose,
    };
    seed = (uint64_t)_i;
    scope_count = 1;
    *root = (struct model_scope){.id = "root"};
    rig_start((struct limits){.ttl_ms = TTL_MS, .max_entries = MAX_ENTRIES});
    call(WATCHER, "watch", " ");
    for (step = 1; step <= STEPS; step++) {
        (below(40) ? steps[below(COUNT_OF(steps))] : step_disconnect)();
        check_events();
    }
    struct model_scope *least_recent = NULL;
    ck_assert_uint_eq(counter("scopes"), count_managed(&least_recent));
    rig_stop();
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, the_store_agrees_with_the_model, 0, 20);
}
