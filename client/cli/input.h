/* Reads users' files. The path "-" is standard input. A fault names the file. */
#pragma once

#include "protocol/buffer.h"

/* The bytes as they are. Fails with `invalid_argument` if the file cannot be read. */
bool input_read_bytes(struct buffer *out, const char *path, struct fault *fault);

/*
 * Reads UTF-8, UTF-16 or UTF-32, with or without a byte order mark. `text` gets it as UTF-8, and
 * points into `storage`.
 */
bool input_read_text(struct buffer *storage, const char *path, struct slice *text,
                     struct fault *fault);

/* Appends the canonical text of an operand that is JSON text itself, or "-". */
bool input_read_operand(struct buffer *out, const char *operand, struct fault *fault);

/* What follows any UTF-8 byte order marks at the start. */
struct slice input_skip_marks(struct slice text);

/* Puts the file's name before the fault's message, and gives false. */
bool input_name_file(const char *path, struct fault *fault);
