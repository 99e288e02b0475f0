/* Keeps clients that do not finish their messages, or take their replies, from holding memory. */
#pragma once

#include "daemon/server/server_state.h"

/* Drops clients until their buffers, with the data that only their replies hold, fit the total. */
void pressure_relieve(struct server *server);

/* Drops one stalled client whose replies keep otherwise freed data alive, if there is one. */
bool pressure_shed_replies(void *server);

/* Logs that the store has evicted or refused something, at most once a minute. */
void pressure_report(struct server *server);
