/* The one way into the cache. Making room may remove anything else from it. */
#pragma once

#include "daemon/store/cache.h"

/* Replaces what was there. */
struct cached *cache_put(struct store *store, struct cache_write write, struct fault *fault);
