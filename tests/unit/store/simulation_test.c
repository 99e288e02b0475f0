/*
 * Workers load data and render pages at random while time passes, data changes and connections
 * drop. Page N is rendered from value N % VALUES, and its body is that value.
 */
#include "rig.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    STEPS = 3000,
    VALUES = 2,
    PAGES = 3,
    NAMES = VALUES + PAGES,
    JOBS = 12,
    WAIT_MS = 60,
    LEASE_MS = 100,
};

/* One request. It waits for `asking`, then holds `lease` until a later step finishes it. */
struct job {
    struct reply *asking;
    const char *lease;
    const char *scope;
    int client;
    int name; /* a value, then a page */
    uint64_t asked_at;
    long loaded; /* what it read from the database or the root; 0 for nothing */
};

static struct job jobs[JOBS];
static long database[VALUES];
static uint64_t seed;
static struct { int waited, fresh_pages, lost_writes, refused_pages; } seen;

static int below(int bound) {
    return (int)random_below(&seed, (uint64_t)bound);
}

static long read_value(const char *scope, int value) {
    const char *text = json_string_value(ask("get", "'scope':'%s','key':'%d'", scope, value));
    return text ? strtol(text, NULL, 10) : 0;
}

static void start(struct job *job) {
    *job = (struct job){.client = 1 + below(CLIENT_COUNT - 1), .name = below(NAMES)};
    job->asked_at = loopback_store()->now;
    job->asking =
        job->name < VALUES
            ? call(job->client, "acquire", "'scope':'root','value':'%d','waitMs':%d,'leaseMs':%d",
                   job->name, WAIT_MS, LEASE_MS)
            : call(job->client, "page.get", "'key':'/%d','acquire':true,'waitMs':%d,'leaseMs':%d",
                   job->name, WAIT_MS, LEASE_MS);
    seen.waited += !job->asking->answered;
}

/* A renewal is the only way to ask whether a lease is held, so this may end an outdated one. */
static void check_only_holder(const struct job *holder) {
    for (struct job *job = jobs; job < jobs + JOBS; job++) {
        if (job != holder && job->lease && job->name == holder->name) {
            ck_assert(!same(job->lease, holder->lease));
            ck_assert_msg(ask("renew", "'lease':'%s'", job->lease) == json_false(), "two leases");
        }
    }
}

static void take_answer(struct job *job) {
    const struct reply *reply = job->asking;
    job->asking = NULL;
    ck_assert(same(reply->code, "") || same(reply->code, "load_failed"));
    ck_assert_ptr_null(strstr(text_at(reply->result, "body"), "personal"));
    if (same(text_at(reply->result, "lease"), "")) {
        ck_assert_str_ne(text_at(reply->result, "state"), "miss");
        return;
    }
    job->lease = text_at(reply->result, "lease");
    check_only_holder(job);
    if (job->name < VALUES) {
        job->loaded = database[job->name];
    } else {
        job->scope = text_at(call(job->client, "fork", " ")->result, "id");
        job->loaded = read_value(job->scope, job->name % VALUES);
    }
}

static struct reply *store_page(const struct job *job) {
    bool personal = below(25) == 0;
    if (personal) {
        const char *child = text_at(ask("fork", "'parent':'%s'", job->scope), "id");
        tell("set", "'scope':'%s','key':'user','value':'personal'", below(2) ? child : job->scope);
        tell("dispose", "'scope':'%s'", child);
    }
    struct reply *reply = call(
        job->client, "page.put",
        "'key':'/%d','body':'%ld%s','scope':'%s','lease':'%s','ttlMs':%d,'staleMs':%d", job->name,
        job->loaded, personal ? " personal" : "", job->scope, job->lease, below(400), below(200));
    ck_assert_str_eq(reply->code, personal ? "not_cacheable" : "");
    seen.refused_pages += personal;
    return reply;
}

static void finish(struct job *job) {
    if (below(8) == 0) {
        call(job->client, "release", "'lease':'%s'%s", job->lease, below(2) ? ",'error':'x'" : "");
    } else {
        struct reply *reply =
            job->scope
                ? store_page(job)
                : call(job->client, "set",
                       "'scope':'root','key':'%d','value':%ld,'lease':'%s','tags':['t%d'],"
                       "'ttlMs':%d,'staleMs':%d",
                       job->name, job->loaded, job->lease, job->name, below(400), below(200));
        seen.lost_writes += !flag_at(reply->result, "stored");
    }
    ck_assert(ask("renew", "'lease':'%s'", job->lease) == json_false());
    if (job->scope) {
        tell("dispose", "'scope':'%s'", job->scope);
    }
    *job = (struct job){0};
}

/* The app changes its database, and tells the daemon in one of the ways that it may. */
static void change_data(void) {
    int value = below(VALUES);
    const char *soft = below(3) ? "false" : "true";
    database[value]++;
    switch (below(6)) {
    case 0:
        ask("invalidate", "'tags':['t%d'],'soft':%s", value, soft);
        break;
    case 1:
        ask("invalidate", "'value':'%d','soft':%s", value, soft);
        break;
    case 2:
        ask("invalidate", "'all':true,'soft':%s", soft);
        break;
    case 3:
        ask("unset", "'scope':'root','key':'%d'", value);
        break;
    default:
        ask("set", "'scope':'root','key':'%d','value':%ld,'tags':['t%d'],'ttlMs':300", value,
            database[value], value);
    }
}

static void drop_connection(void) {
    int client = 1 + below(CLIENT_COUNT - 1);
    reconnect(client);
    for (struct job *job = jobs; job < jobs + JOBS; job++) {
        if (job->client == client) {
            ck_assert(!job->lease || ask("renew", "'lease':'%s'", job->lease) == json_false());
            *job = (struct job){0};
        }
    }
}

static void check_pages(void) {
    for (int name = VALUES; name < NAMES; name++) {
        json_t *page = ask("page.get", "'key':'/%d','peek':true", name);
        const char *body = text_at(page, "body");
        ck_assert_ptr_null(strstr(body, "personal"));
        if (same(text_at(page, "state"), "hit")) {
            long shown = strtol(body, NULL, 10);
            ck_assert_msg(shown == 0 || shown == database[name % VALUES],
                          "a fresh page is outdated");
            seen.fresh_pages++;
        }
    }
}

static void check_waiters(void) {
    for (struct job *job = jobs; job < jobs + JOBS; job++) {
        if (job->asking && job->asking->answered) {
            take_answer(job);
        }
    }
    for (struct job *job = jobs; job < jobs + JOBS; job++) {
        if (job->asking && !job->asking->answered) {
            ck_assert_msg(loopback_store()->now < job->asked_at + WAIT_MS, "a waiter is overdue");
            bool has_holder = false;
            for (struct job *other = jobs; other < jobs + JOBS; other++) {
                has_holder = has_holder || (other->lease && other->name == job->name);
            }
            ck_assert_msg(has_holder, "a call waits for nobody");
        }
    }
}

START_TEST(one_lease_every_waiter_answered_and_no_page_outdated_or_personal) {
    seed = (uint64_t)_i;
    database[0] = database[1] = 1;
    rig_start((struct limits){0});
    for (int step = 0; step < STEPS; step++) {
        int dice = below(100);
        struct job *job = &jobs[below(JOBS)];
        if (dice < 1) {
            drop_connection();
        } else if (dice < 5) {
            change_data();
        } else if (dice < 25) {
            pass_time((uint64_t)below(below(50) ? 30 : 6 * SECOND));
        } else if (job->lease) {
            finish(job);
        } else if (!job->asking) {
            start(job);
        }
        check_waiters();
        check_pages();
    }
    /* A run that never got into these states would prove nothing. */
    ck_assert(seen.waited && seen.fresh_pages && seen.lost_writes && seen.refused_pages);
    pass_time(HOUR);
    ck_assert_uint_eq(counter("waiters") + counter("leases") + counter("marks"), 0);
    rig_stop();
}

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, one_lease_every_waiter_answered_and_no_page_outdated_or_personal, 0,
                        8);
}
