/* A fixture that runs each test in an empty working directory of its own. */
#pragma once

#include "tests/unit/suite.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ASSERT_CONTAINS(text, part) \
    ck_assert_msg(strstr(text, part), "'%s' does not contain '%s'", text, part)

static char scratch_path[32];

static inline void scratch_enter(void) {
    snprintf(scratch_path, sizeof scratch_path, "/tmp/scoped-XXXXXX");
    ck_assert_ptr_nonnull(mkdtemp(scratch_path));
    ck_assert_int_eq(chdir(scratch_path), 0);
}

static inline int scratch_remove(const char *path, const struct stat *status, int type,
                                 struct FTW *position) {
    (void)status, (void)type, (void)position;
    return remove(path);
}

static inline void scratch_leave(void) {
    ck_assert_int_eq(nftw(scratch_path, scratch_remove, 8, FTW_DEPTH | FTW_PHYS), 0);
}

static inline void write_file(const char *path, const char *text) {
    FILE *file = fopen(path, "w");
    ck_assert_ptr_nonnull(file);
    fputs(text, file);
    ck_assert_int_eq(fclose(file), 0);
}
