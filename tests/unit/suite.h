/* Each Check program defines add_tests() and links suite_main.c. */
#pragma once

#include <check.h>
#include <stdint.h>

void add_tests(TCase *tests);

/* A number below `bound` from the seeded sequence in `state` (SplitMix64). */
uint64_t random_below(uint64_t *state, uint64_t bound);
