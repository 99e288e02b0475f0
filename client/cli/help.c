#include "client/cli/help.h"

#include "client/cli/text.h"

#include <ctype.h>

enum {
    LINE_WIDTH = 80,
    COMMAND_COLUMN = 14,
    PARAMETER_COLUMN = 24,
};

const char HELP_NOTATION[] =
    "TIME is a whole number with ms, s, m or h. SIZE is bytes, or a number with K, M or G. PATH "
    "is dotted, as in rating.avg, or a JSON array of keys. PATHS are dotted paths with commas "
    "between them, or one such array.";

/* Fills lines with words, starting from a position that is already at `indent`. */
static void append_wrapped(struct buffer *out, struct slice text, size_t indent) {
    size_t column = indent;
    for (struct slice word; text_split(&text, ' ', &word); column += word.size) {
        if (column > indent && column + 1 + word.size > LINE_WIDTH) {
            buffer_printf(out, "\n%*s", (int)indent, "");
            column = indent;
        } else if (column > indent) {
            buffer_append_byte(out, ' ');
            column++;
        }
        buffer_append(out, word);
    }
    buffer_append_byte(out, '\n');
}

void help_append_term(struct buffer *out, const struct parameter *parameter) {
    buffer_append(out, slice_of(parameter->name));
    if (parameter->placeholder) {
        buffer_printf(out, " %s", parameter->placeholder);
    }
}

const char *help_remark(const struct parameter *parameter) {
    return parameter_repeats(parameter) ? " (repeatable)" : "";
}

static void append_parameter(struct buffer *out, const struct parameter *parameter) {
    size_t start = out->size;
    buffer_append(out, SLICE("  "));
    help_append_term(out, parameter);
    if (out->size - start + 2 > PARAMETER_COLUMN) {
        buffer_append_byte(out, '\n');
        start = out->size;
    }
    buffer_printf(out, "%*s", (int)(PARAMETER_COLUMN - (out->size - start)), "");
    AUTO_BUFFER(help);
    buffer_printf(&help, "%s%s", parameter->help, help_remark(parameter));
    append_wrapped(out, buffer_slice(&help), PARAMETER_COLUMN);
}

void help_append_overview(struct buffer *out, const char *group) {
    buffer_append(out, SLICE("Usage: scopectl [--socket PATH] [--json] COMMAND\n\n"
                             "Reads, writes and watches a scoped daemon.\n\nCommands:\n"));
    for (const struct command *command = COMMANDS; command->name; command++) {
        if (slice_starts_with(slice_of(command->name), slice_of(group))) {
            buffer_printf(out, "  %-*s", COMMAND_COLUMN - 2, command->name);
            append_wrapped(out, slice_of(command->summary), COMMAND_COLUMN);
        }
    }
    buffer_append(out, SLICE("\nOptions of every command:\n"));
    for (const struct parameter *option = GLOBAL_OPTIONS; option->name; option++) {
        append_parameter(out, option);
    }
    buffer_append_byte(out, '\n');
    append_wrapped(out, slice_of(HELP_NOTATION), 0);
    buffer_append(out,
                  SLICE("\nExit status: 0 done, 1 refused, 2 bad usage, 3 the daemon cannot be "
                        "reached.\n'scopectl COMMAND --help' describes one command.\n"));
}

void help_append_synopsis(struct buffer *out, const struct command *command) {
    buffer_append(out, slice_of(command->name));
    const struct parameter *parameter;
    for (size_t i = 0; (parameter = command_parameter(command, i)); i++) {
        if (parameter_is_option(parameter)) {
            buffer_append(out, SLICE(" [OPTION]..."));
            return;
        }
        buffer_printf(out, " %s", parameter->name);
    }
}

void help_append_command(struct buffer *out, const struct command *command) {
    buffer_append(out, SLICE("Usage: scopectl "));
    help_append_synopsis(out, command);
    buffer_append(out, SLICE("\n\n"));
    AUTO_BUFFER(description);
    help_append_description(&description, command);
    append_wrapped(out, buffer_slice(&description), 0);
    for (size_t i = 0; command_parameter(command, i); i++) {
        buffer_append(out, i == 0 ? SLICE("\n") : SLICE(""));
        append_parameter(out, command_parameter(command, i));
    }
    buffer_printf(out, "\nExample:\n    %s\n\n%s\n", command->example,
                  "'scopectl --help' has the notation, and the options of every command.");
}

void help_append_description(struct buffer *out, const struct command *command) {
    buffer_printf(out, "%c%s.", toupper(command->summary[0]), command->summary + 1);
    if (command->details) {
        buffer_printf(out, " %s", command->details);
    }
}
