/* A file of rows: one JSON array, or JSON Lines. */
#pragma once

#include "protocol/encode.h"

struct rows_file {
    struct buffer rows; /* canonical text of one array */
    struct buffer storage;
    struct slice text;
    bool is_lines; /* set it beforehand to rule out an array */
};

bool rows_file_read(struct rows_file *file, const char *path, struct fault *fault);
void rows_file_free(struct rows_file *file);

/* Where the row at `index`, counted from 0, starts in a file that was read. */
struct text_place rows_file_place(const struct rows_file *file, size_t index);
