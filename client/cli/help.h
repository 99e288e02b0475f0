/* Help text from the command table. The bash completion reads its lists, by their indentation. */
#pragma once

#include "client/cli/command.h"

/* With a `group`, only the commands that start with that word. */
void help_append_overview(struct buffer *out, const char *group);
void help_append_command(struct buffer *out, const struct command *command);

/* "put SCOPE COLLECTION FILE" */
void help_append_synopsis(struct buffer *out, const struct command *command);

/* The summary as a sentence, and the details. */
void help_append_description(struct buffer *out, const struct command *command);

/* "--tag TAG" */
void help_append_term(struct buffer *out, const struct parameter *parameter);

/* What to add to a parameter's help: "" or " (repeatable)". */
const char *help_remark(const struct parameter *parameter);

extern const char HELP_NOTATION[];
