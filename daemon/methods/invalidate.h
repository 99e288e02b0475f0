/* Invalidation as a client asks for it, which the spool does too. */
#pragma once

#include "daemon/methods/session.h"
#include "daemon/store/purge.h"

/*
 * What `invalidate` does, also for use outside a call: it starts the purge and tells the other
 * hosts. `waiters` is as for purge_start(). With `before` it cannot fail.
 */
bool gateway_invalidate(struct gateway *gateway, const struct invalidation *invalidation,
                        struct list **waiters, struct fault *fault);
