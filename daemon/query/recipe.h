/* A query as one piece of text, equal for queries with the same clauses. It ends with a newline. */
#pragma once

#include "daemon/query/query.h"

void recipe_write(struct buffer *out, const struct query *query);

/* Of text that starts with a recipe, which the query borrows. */
struct query recipe_read(struct slice text);
