/* Prints numbers and dates exactly as JavaScript does, whatever the locale and time zone. */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

/* As `String(number)` for a finite number, except that -0 keeps its sign. */
void js_format_number(struct buffer *out, double number);

/* The text of `Date.prototype.toJSON`, unquoted. False if no Date can hold that time. */
bool js_format_date(struct buffer *out, int64_t unix_seconds, uint32_t nanoseconds);
