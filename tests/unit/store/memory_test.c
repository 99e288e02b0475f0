/* Memory returns to its start, and the count of it is honest. */
#include "rig.h"

#include <malloc.h>

enum {
    PAGE_COUNT = 100 * 1000
};

static void store_tagged_pages(void) {
    ask("set", "'scope':'root','key':'k','value':1,'ttlMs':%d,'tags':['inherited']", HOUR);
    ask("fork", "'as':1");
    ask("get", "'scope':1,'key':'k'");
    for (int n = 0; n < PAGE_COUNT; n++) {
        tell("page.put", "'key':'/%d','body':'x','scope':1,'ttlMs':%d,'tags':['own%d','group%d']",
             n, SECOND + n % 1000, n, n % 100);
    }
    ask("dispose", "'scope':1");
    ck_assert_uint_eq(counter("pages"), PAGE_COUNT);
}

START_TEST(memory_returns_after_100000_tagged_pages_expire) {
    rig_start((struct limits){0});
    uint64_t at_start = counter("memoryBytes");
    size_t heap_at_start = mallinfo2().uordblks + mallinfo2().hblkhd;
    store_tagged_pages();
    /* A sanitizer's allocator leaves these figures at rest. */
    size_t taken = mallinfo2().uordblks + mallinfo2().hblkhd - heap_at_start;
    ck_assert_uint_lt(taken, counter("memoryBytes") * 102 / 100);

    pass_time(2ULL * SECOND);
    ck_assert_uint_eq(counter("pages"), 0);
    ask("unset", "'scope':'root','key':'k'");
    ck_assert_uint_eq(counter("tags"), 0);
    ck_assert_uint_eq(counter("memoryBytes"), at_start);
    rig_stop();
}

/* Returns which kind of call it made. */
static int random_call(uint64_t *seed, int *forks) {
    int client = (int)random_below(seed, CLIENT_COUNT);
    int scope = *forks - 1 - (int)random_below(seed, 4);
    int name = (int)random_below(seed, 4);
    int size = (int)random_below(seed, 6000);
    int kind = (int)random_below(seed, 14);
    switch (kind) {
    case 0:
        *forks += same(call(client, "fork", "'label':'/%d','public':true", name)->code, "");
        break;
    case 1:
        call(client, "put",
             "'scope':'root','collection':'%d','rows':[{'id':1,'a':'%0*d'}],'key':'id','ttlMs':%d,"
             "'tags':['%d']",
             name, size, 0, size, name);
        break;
    case 2:
        call(client, "put",
             "'scope':'ss_%d','collection':'%d','rows':[{'id':'%0*d'}],'replace':false", scope,
             name, size, 0);
        break;
    case 3:
        call(client, "set", "'scope':'ss_%d.0','key':'%d','value':'%0*d'", scope, name, size, 0);
        break;
    case 4:
        call(client, "fork", "'parent':'ss_%d'", scope);
        break;
    case 5:
        call(client, "include", "'scope':'ss_%d','collection':'%d','omit':['%d']", scope, name,
             size);
        break;
    case 6:
        call(client, "query", "'scope':'ss_%d','from':'%d','limit':%d,'id':'q','transfer':'always'",
             scope, name, size);
        break;
    case 7:
        call(client, name % 2 ? "serialize" : "flush", "'scope':'ss_%d','waitMs':%d", scope, size);
        break;
    case 8:
        call(client, "acquire", "'scope':'root','collection':'%d','for':'ss_%d'", name, scope);
        break;
    case 9:
        call(client, "page.put", "'key':'/%d','body':'%0*d','scope':'ss_%d','ttlMs':%d", size, size,
             0, scope, size);
        break;
    case 10:
        call(client, "resource.start", "'scope':'ss_%d','id':'%d'", scope, name);
        break;
    case 11:
        call(client, "remove", "'scope':'root','collection':'%d'", name);
        break;
    default:
        size < 100 ? reconnect(client) : pass_time((uint64_t)size / 20);
    }
    return kind;
}

START_TEST(memory_stays_under_its_limit_and_returns_after_random_calls) {
    uint64_t seed = (uint64_t)_i;
    uint64_t limit = _i % 2 ? 64 << 10 : 1 << 20;
    rig_start((struct limits){.max_memory = limit});
    uint64_t at_start = counter("memoryBytes");
    int forks = 0;
    for (int step = 0; step < 4000; step++) {
        int kind = random_call(&seed, &forks);
        size_t used = loopback_store()->memory.used;
        ck_assert_msg(used <= limit, "%zu bytes after step %d, of kind %d", used, step, kind);
    }
    ck_assert_uint_gt(counter("memoryBytes"), at_start);
    pass_time(HOUR);
    ck_assert_uint_eq(counter("memoryBytes"), at_start);
    rig_stop();
}

START_TEST(an_empty_scope_takes_at_most_256_bytes) {
    rig_start((struct limits){0});
    uint64_t at_start = counter("memoryBytes");
    for (int n = 0; n < 8000; n++) {
        tell("fork", "'as':%d", n);
    }
    ck_assert_uint_le((counter("memoryBytes") - at_start) / counter("scopes"), 256);
    rig_stop();
}

void add_tests(TCase *tests) {
    tcase_add_test(tests, memory_returns_after_100000_tagged_pages_expire);
    tcase_add_loop_test(tests, memory_stays_under_its_limit_and_returns_after_random_calls, 0, 10);
    tcase_add_test(tests, an_empty_scope_takes_at_most_256_bytes);
}
