/* Which names a request ships, and under which `omit` and `pick`. */
#pragma once

#include "daemon/store/slot.h"

bool scope_include(struct store *store, struct scope *scope, const struct name *name,
                   struct redaction redaction, bool with_meta, struct fault *fault);

/* Binds all that the request ships of the name, from any of its scopes. It includes nothing. */
bool scope_narrow(struct store *store, struct scope *scope, const struct name *name,
                  struct redaction redaction, bool secret, struct fault *fault);

/* Notes that the scope read the whole collection, for `collections: "used"`. */
bool scope_mark_used(struct store *store, struct scope *scope, const struct name *name,
                     struct fault *fault);
