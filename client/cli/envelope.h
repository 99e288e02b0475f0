/* An API's reply, such as {"data": [...]}: one object that holds the rows, and is not one itself.
 */
#pragma once

#include "protocol/buffer.h"

/* What the command says of a row's fields: a path and a path list (see path.h). Either may be
 * absent. */
struct row_fields {
    struct slice key;
    struct slice omit;
};

/* Fails, and names the cures, if taking this canonical object for one row is likely a mistake. */
bool envelope_refuse(struct slice object, struct row_fields fields, struct fault *fault);
