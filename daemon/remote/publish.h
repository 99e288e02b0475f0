/* Sends this host's changes. Invalidations and removals wait in the outbox until Redis has them. */
#pragma once

#include "daemon/remote/fleet.h"

void publish_change(struct subscriber *subscriber, const struct change *change, uint64_t seq);
void outbox_send(struct remote *remote);
void outbox_clear(struct remote *remote);
