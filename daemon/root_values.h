/* The root values that come from the config file. */
#pragma once

#include "daemon/host/settings.h"
#include "daemon/store/store.h"

/*
 * Sets the new limits and values, and removes the values that only an earlier config had. If a
 * value does not fit under the limits, nothing changes.
 */
bool root_values_apply(struct store *store, const struct settings *settings,
                       const struct limits *limits, struct fault *fault);
