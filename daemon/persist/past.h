/* The latest invalidations of tags, as one record of the state file. Readers' checkTags need them.
 */
#pragma once

#include "daemon/persist/record.h"

void past_save(struct output *out, const struct store *store);

/* Whether this whole MessagePack item says that it is such a record. */
bool past_is_record(struct slice bytes);

/* It must come before the pages. */
bool past_restore(struct store *store, const struct record_source *source, struct fault *fault);
