/* A build tool: prints the manual page, which is a template filled in from the command table. */
#include "client/cli/help.h"
#include "client/cli/input.h"
#include "client/cli/text.h"

#include <stdio.h>
#include <stdlib.h>

static void print_line(const char *request, struct slice text) {
    printf("%s\\&", request);
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        const char *escape = byte == '-'    ? "\\-"
                             : byte == '\'' ? "\\(aq"
                             : byte == '"'  ? "\\(dq"
                             : byte == '\\' ? "\\e"
                                            : NULL;
        fputs(escape ? escape : (char[]){byte, '\0'}, stdout);
    }
    putchar('\n');
}

static void print_parameter(const struct parameter *parameter) {
    AUTO_BUFFER(term);
    AUTO_BUFFER(help);
    help_append_term(&term, parameter);
    buffer_printf(&help, "%s%s", parameter->help, help_remark(parameter));
    print_line(".TP\n.B ", buffer_slice(&term));
    print_line("", buffer_slice(&help));
}

static void print_command(const struct command *command) {
    AUTO_BUFFER(synopsis);
    AUTO_BUFFER(description);
    help_append_synopsis(&synopsis, command);
    help_append_description(&description, command);
    print_line(".SS ", buffer_slice(&synopsis));
    print_line("", buffer_slice(&description));
    for (size_t i = 0; command_parameter(command, i); i++) {
        print_parameter(command_parameter(command, i));
    }
    print_line(".PP\nExample:\n.B ", slice_of(command->example));
}

int main(int argc, char **argv) {
    AUTO_BUFFER(template);
    struct fault fault;
    if (!input_read_bytes(&template, argv[argc - 1], &fault)) {
        fprintf(stderr, "%s\n", fault.message);
        return EXIT_FAILURE;
    }
    struct slice line;
    for (struct slice rest = text_trim(buffer_slice(&template)); text_split(&rest, '\n', &line);) {
        if (slice_equals(line, SLICE("@OPTIONS@"))) {
            for (const struct parameter *option = GLOBAL_OPTIONS; option->name; option++) {
                print_parameter(option);
            }
            print_line(".PP\n", slice_of(HELP_NOTATION));
        } else if (slice_equals(line, SLICE("@COMMANDS@"))) {
            for (const struct command *command = COMMANDS; command->name; command++) {
                print_command(command);
            }
        } else {
            printf("%.*s\n", (int)line.size, line.data);
        }
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
