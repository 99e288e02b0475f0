/* What the libFuzzer targets share. A broken property aborts, so that the input is kept. */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

/* Each target defines this. */
void fuzz(struct slice input);

#define REQUIRE(condition) ((condition) ? (void)0 : broken(#condition, __FILE__, __LINE__))
_Noreturn void broken(const char *condition, const char *file, int line);

/* A heap copy with no spare room, so that the sanitizer sees any read past its end. */
struct slice exact_copy(struct slice bytes);
void exact_free(struct slice *copy);
#define AUTO_COPY(name, bytes) \
    __attribute__((cleanup(exact_free))) struct slice name = exact_copy(bytes)

/* Valid JSON that is safe inside a script element, and that encoding leaves as it is. */
void require_canonical(struct slice text);

/* A known code, and a message that is safe to print. */
void require_fault(const struct fault *fault);
