/* The one table of methods. It is above the handlers, so none of them may read it. */
#pragma once

#include "daemon/methods/call.h"

const struct method *method_find(struct slice name);
const struct method *method_at(size_t index); /* NULL past the last */
size_t method_index(const struct method *method);
