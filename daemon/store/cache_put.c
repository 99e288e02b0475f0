#include "daemon/store/cache_put.h"

#include "daemon/store/admission.h"
#include "daemon/store/namespace.h"

struct cached *cache_put(struct store *store, struct cache_write write, struct fault *fault) {
    if (!namespace_note(store, write.name, fault)) {
        return NULL;
    }
    struct cached *cached = cached_create(store, &write);
    if (!cached) {
        (void)fault_no_memory(fault);
        return NULL;
    }
    const struct name *name = &cached->named.name;
    struct cached *old = cache_find(store, name);
    struct claim claim = {.scope = write.spared, .shared_bytes = cached->bytes, .replaces = old};
    if (!store_admit(store, claim, fault)) {
        cached_free(store, cached);
        return NULL;
    }
    cache_install(store, cached, old, write);
    return cached;
}
