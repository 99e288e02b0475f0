/* Follows the log. Events are numbered without gaps, so a missing one is always noticed. */
#pragma once

#include "daemon/remote/fleet.h"

void events_read(struct remote *remote);
