/* Reads users' files. The path "-" is standard input. A fault names the file. */
#pragma once

#include "protocol/buffer.h"

/* The bytes as they are. Fails with `invalid_argument` if the file cannot be read. */
bool input_read_bytes(struct buffer *out, const char *path, struct fault *fault);

/* These give canonical text, from UTF-8, UTF-16 or UTF-32, with or without a byte order mark. */

/* The operand is JSON text itself, or "-". */
bool input_read_operand(struct buffer *out, const char *operand, struct fault *fault);

/* One array, from a JSON array or JSON Lines. `lines` rules out the first. */
bool input_read_rows(struct buffer *out, const char *path, bool lines, struct fault *fault);
