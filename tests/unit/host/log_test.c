#include "daemon/host/log.h"

#include "tests/unit/suite.h"

#include <fcntl.h>
#include <jansson.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define STAMP "2001-09-09T01:46:40.007Z"

static struct timespec now = {1000000000, 7000000};
static int reader;
static int real_stderr;

/* NOLINTNEXTLINE(bugprone-reserved-identifier): the linker chooses the name. */
int __wrap_clock_gettime(clockid_t clock, struct timespec *out) {
    (void)clock;
    *out = now;
    return 0;
}

static void capture_stderr(void) {
    int ends[2];
    ck_assert_int_eq(pipe(ends), 0);
    reader = ends[0];
    fcntl(reader, F_SETFL, O_NONBLOCK);
    real_stderr = dup(STDERR_FILENO);
    dup2(ends[1], STDERR_FILENO);
    close(ends[1]);
}

static void restore_stderr(void) {
    dup2(real_stderr, STDERR_FILENO);
}

/* What was logged since the last call. */
static const char *logged(void) {
    static char text[1 << 20];
    ssize_t size = read(reader, text, sizeof text - 1);
    text[size > 0 ? size : 0] = '\0';
    return text;
}

static int count_lines(const char *text) {
    int lines = 0;
    for (; *text; text++) {
        lines += *text == '\n';
    }
    return lines;
}

/* One call site, however often it is called: not inlined, and not a tail call. */
__attribute__((noinline)) static void complain(void) {
    log_write(LOG_LEVEL_WARNING, "again");
    __asm__ volatile("");
}

START_TEST(text_has_time_and_level_and_obeys_the_threshold) {
    log_write(LOG_LEVEL_DEBUG, "hidden");
    log_write(LOG_LEVEL_INFO, "%d clients", 3);
    ck_assert_str_eq(logged(), STAMP " info: 3 clients\n");
    log_configure(LOG_LEVEL_ERROR, LOG_FORMAT_TEXT);
    log_write(LOG_LEVEL_WARNING, "hidden");
    log_write(LOG_LEVEL_ERROR, "shown");
    ck_assert_str_eq(logged(), STAMP " error: shown\n");
}

START_TEST(the_journal_gets_priorities_only_when_it_is_stderr) {
    setenv("JOURNAL_STREAM", "1:1", 1);
    log_write(LOG_LEVEL_ERROR, "a");
    ck_assert_str_eq(logged(), STAMP " error: a\n");

    struct stat status;
    char identity[48];
    fstat(STDERR_FILENO, &status);
    snprintf(identity, sizeof identity, "%llu:%llu", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
    setenv("JOURNAL_STREAM", identity, 1);
    log_configure(LOG_LEVEL_DEBUG, LOG_FORMAT_TEXT);
    for (enum log_level level = LOG_LEVEL_ERROR; level <= LOG_LEVEL_DEBUG; level++) {
        log_write(level, "b");
    }
    ck_assert_str_eq(logged(), "<3>b\n<4>b\n<6>b\n<7>b\n");
    log_configure(LOG_LEVEL_INFO, LOG_FORMAT_JSON);
    log_write(LOG_LEVEL_INFO, "c");
    ck_assert_str_eq(logged(),
                     "<6>{\"time\":\"" STAMP "\",\"level\":\"info\",\"message\":\"c\"}\n");
}

START_TEST(a_message_cannot_forge_a_line) {
    log_write(LOG_LEVEL_INFO, "%s", "a\n<0>b\x1b[2J\xc2\x9b\xff caf\xc3\xa9");
    ck_assert_str_eq(logged(), STAMP " info: a?<0>b?[2J??? caf\xc3\xa9\n");
}

START_TEST(json_stays_valid_for_any_message) {
    log_configure(LOG_LEVEL_INFO, LOG_FORMAT_JSON);
    const char *const pieces[] = {"\"", "\\", "\n", "\xc3\xa9", "\xf0\x9f\x98\x80", "\xed", "a"};
    uint64_t seed = 1;
    for (int round = 0; round < 200; round++, now.tv_sec += 5) {
        char message[8192] = "";
        char *end = message;
        for (uint64_t count = random_below(&seed, 2000); count > 0; count--) {
            end = stpcpy(end, pieces[random_below(&seed, round % 2 ? 7 : 2)]);
        }
        log_write(LOG_LEVEL_INFO, "%s", message);
        json_t *line = json_loads(logged(), 0, NULL);
        ck_assert(json_is_string(json_object_get(line, "message")));
        json_decref(line);
    }
}

START_TEST(a_flood_is_cut_and_counted_and_spares_other_sites) {
    for (int i = 0; i < 1000; i++) {
        complain();
    }
    ck_assert_int_eq(count_lines(logged()), 10);
    log_write(LOG_LEVEL_WARNING, "again");
    ck_assert_int_eq(count_lines(logged()), 1);
    now.tv_sec += 4;
    complain();
    ck_assert_str_eq(logged(), "");
    now.tv_sec += 1;
    complain();
    ck_assert_ptr_nonnull(strstr(logged(), "again (991 like it dropped)\n"));
    complain();
    ck_assert_ptr_nonnull(strstr(logged(), "again\n"));
}

START_TEST(a_stalled_reader_loses_lines_and_blocks_nothing) {
    enum {
        LINES = 20000
    };
    log_configure(LOG_LEVEL_INFO, LOG_FORMAT_JSON);
    for (int i = 0; i < LINES; i++, now.tv_sec += 5) {
        complain();
    }
    int delivered = count_lines(logged());
    ck_assert_int_lt(delivered, LINES);
    complain();
    json_t *line = json_loads(logged(), 0, NULL);
    ck_assert_int_eq(json_integer_value(json_object_get(line, "dropped")), LINES - delivered);
    json_decref(line);
}

void add_tests(TCase *tests) {
    tcase_add_checked_fixture(tests, capture_stderr, restore_stderr);
    tcase_add_test(tests, text_has_time_and_level_and_obeys_the_threshold);
    tcase_add_test(tests, the_journal_gets_priorities_only_when_it_is_stderr);
    tcase_add_test(tests, a_message_cannot_forge_a_line);
    tcase_add_test(tests, json_stays_valid_for_any_message);
    tcase_add_test(tests, a_flood_is_cut_and_counted_and_spares_other_sites);
    tcase_add_test(tests, a_stalled_reader_loses_lines_and_blocks_nothing);
}
