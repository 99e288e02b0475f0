/* Turns the text of a parameter into an argument of a call, by the parameter's kind. */
#pragma once

#include "client/cli/command.h"

/* Takes one occurrence. A fault says what was expected. */
bool given_take(struct given *given, const char *text, struct fault *fault);

/* Call it once, after the last occurrence. */
bool given_finish(struct given *given, struct fault *fault);

/* The argument borrows from `given`. */
scoped_arg given_argument(const struct given *given);
