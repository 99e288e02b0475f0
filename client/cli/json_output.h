/* Results as JSON. Stored values are copied as the daemon sent them, never parsed. */
#pragma once

#include "client/lib/value.h"
#include "protocol/buffer.h"

void json_append(struct buffer *out, const scoped_value *value);

/* Appends `"key":value` for the field that the cursor is at. */
void json_append_member(struct buffer *out, const scoped_cursor *field);
