/* Commands on scopes as a whole. */
#include "client/cli/handlers.h"
#include "client/cli/json_output.h"
#include "client/cli/run.h"
#include "client/cli/table.h"
#include "client/cli/text.h"

#include <time.h>

enum exit_status act_fork(struct run *run) {
    return run_command_with(run, scoped_arg_boolean("detached", true));
}

enum exit_status show_fork(struct run *run, const scoped_value *result) {
    text_append_safe(&run->out, field_text(result, "id"));
    if (run_text(run, "--with-epoch")) {
        buffer_append_byte(&run->out, '@');
        text_append_safe(&run->out, field_text(result, "epoch"));
    }
    buffer_append_byte(&run->out, '\n');
    return STATUS_DONE;
}

void append_scope_table(struct buffer *out, const scoped_value *listing) {
    static const struct column COLUMNS[] = {
        {"SCOPE", "id", CELL_PLAIN},
        {"SIZE", "bytes", CELL_BYTES},
        {"ENTRIES", "entries", CELL_COUNT},
        {"CHILDREN", "children", CELL_COUNT},
        {"AGE", "ageMs", CELL_DURATION},
        {"IDLE", "idleMs", CELL_DURATION},
        {"DETACHED", "detached", CELL_PLAIN},
        {"LABEL", "label", CELL_PLAIN},
        {0},
    };
    table_of_list(out, scoped_field(listing, "scopes"), COLUMNS);
}

enum exit_status show_scopes(struct run *run, const scoped_value *result) {
    append_scope_table(&run->out, result);
    if (run->out.size == 0) {
        run_note(run, "scopectl: ", SLICE("no scopes"));
    }
    run_note_more(run, result);
    return STATUS_DONE;
}

enum exit_status show_inspection(struct run *run, const scoped_value *result) {
    static const struct column FIELDS[] = {
        {"Scope", "id", CELL_PLAIN},          {"Label", "label", CELL_PLAIN},
        {"Parent", "parent", CELL_PLAIN},     {"Age", "ageMs", CELL_DURATION},
        {"Idle", "idleMs", CELL_DURATION},    {"Size", "bytes", CELL_BYTES},
        {"Public", "public", CELL_PLAIN},     {"Personal", "personal", CELL_PLAIN},
        {"Children", "children", CELL_PLAIN}, {"Includes", "includes", CELL_PLAIN},
        {"Pins", "pins", CELL_PLAIN},         {0},
    };
    static const struct column ENTRY_COLUMNS[] = {
        {"KIND", "kind", CELL_PLAIN},
        {"NAME", "name", CELL_PLAIN},
        {"VERSION", "version", CELL_COUNT},
        {"SIZE", "bytes", CELL_BYTES},
        {"ROWS", "count", CELL_COUNT},
        {"STATE", "state", CELL_PLAIN},
        {"TAGS", "tags", CELL_PLAIN},
        {"OMIT", "omit", CELL_PLAIN},
        {"PICK", "pick", CELL_PLAIN},
        {"PREVIEW", "preview", CELL_PLAIN},
        {0},
    };
    AUTO_BUFFER(grid);
    table_add_fields(&grid, result, FIELDS);
    table_align(&run->out, &grid, "");
    table_of_list(&run->out, scoped_field(result, "entries"), ENTRY_COLUMNS);
    return STATUS_DONE;
}

static void show_eviction(struct run *run, const scoped_value *event) {
    if (run->json) {
        json_append(&run->out, event);
    } else {
        time_t now = time(NULL);
        struct tm local = {0};
        localtime_r(&now, &local);
        buffer_printf(&run->out, "%02d:%02d:%02d  ", local.tm_hour, local.tm_min, local.tm_sec);
        text_append_safe(&run->out, field_text(event, "scope"));
        buffer_append(&run->out, SLICE("  "));
        text_append_safe(&run->out, field_text(event, "reason"));
    }
    buffer_append_byte(&run->out, '\n');
}

enum exit_status act_watch(struct run *run) {
    if (!run_call_command(run, (scoped_arg){0})) {
        return run_report_call(run);
    }
    run_note(run, "scopectl: watching ", slice_of(scoped_socket_path(run->client)));
    enum exit_status status = run_flush(run);
    for (int64_t left = run_number(run, "--count", INT64_MAX); left > 0 && !status; left--) {
        const scoped_value *event = scoped_next_event(run->client, -1);
        if (!event) {
            return run_report_call(run);
        }
        show_eviction(run, event);
        status = run_flush(run);
    }
    return status;
}
