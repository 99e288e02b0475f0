#include "daemon/store/row_note.h"

#include "daemon/rows/redact.h"
#include "protocol/utf8.h"
#include "protocol/walk/path.h"

#include <stdio.h>

bool row_may_be_named(const struct entry *entry, struct row row) {
    if (entry->secret || (!entry->omit && !entry->pick)) {
        return !entry->secret;
    }
    struct slice key_path = rowset_key_path(entry->rows);
    struct redaction rules = {blob_slice(entry->omit), blob_slice(entry->pick)};
    struct fault ignored;
    AUTO_BUFFER(shown);
    return key_path.data && redact(&shown, row.text, &rules, 1, NULL, &ignored) &&
           path_find(buffer_slice(&shown), key_path).data;
}

struct row_note row_note_of(struct row row, bool has_others) {
    struct row_note note = {.has_others = has_others};
    if (row.key.data) {
        note.is_cut = row.key.size > sizeof note.key;
        note.size = (uint8_t)utf8_valid_prefix(
            (struct slice){row.key.data, note.is_cut ? sizeof note.key : row.key.size});
        memcpy(note.key, row.key.data, note.size);
    }
    return note;
}

bool rows_are_several(const struct row *changed, size_t count) {
    return count > 2 || (count == 2 && !slice_equals(changed[0].key, changed[1].key));
}

struct row_note row_note_between(const struct entry *before, const struct entry *after) {
    AUTO_BUFFER(changed);
    if (!before || !before->rows || !entry_same_rules(before, after)) {
        return (struct row_note){0};
    }
    bool is_all = rowset_diff(&changed, before->rows, after->rows, 1);
    const struct row *rows = (const struct row *)(void *)changed.data;
    return changed.size > 0 && row_may_be_named(after, rows[0]) ? row_note_of(rows[0], !is_all)
                                                                : (struct row_note){0};
}

void row_note_add(struct row_note *note, const struct row_note *later) {
    if (note->size == 0) {
        *note = *later;
    }
    note->has_others |= later->has_others || later->size != note->size ||
                        memcmp(later->key, note->key, note->size) != 0;
}

struct quoted row_note_quote(const struct row_note *note) {
    struct quoted quoted;
    if (note->key[0] == '"') {
        quoted = quote((struct slice){note->key + 1, note->size - (note->is_cut ? 1U : 2U)});
    } else {
        snprintf(quoted.text, sizeof quoted.text, "%.*s", note->size, note->key);
    }
    size_t used = strlen(quoted.text);
    snprintf(quoted.text + used, sizeof quoted.text - used, "%s", note->is_cut ? "…" : "");
    return quoted;
}
