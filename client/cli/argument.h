/* Turns the text of a parameter into an argument of a call, by the parameter's kind. */
#pragma once

#include "client/cli/command.h"

/* Takes one occurrence. A fault says what was expected. */
bool argument_take(struct argument *argument, const char *text, struct fault *fault);

/* Call it once, after the last occurrence. */
bool argument_finish(struct argument *argument, struct fault *fault);

/* The argument borrows from `given`. */
scoped_arg argument_for_call(const struct argument *argument);
