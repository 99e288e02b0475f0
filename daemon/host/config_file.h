/* The JSON config file. It is read as canonical text, so root values keep their spelling. */
#pragma once

#include "daemon/host/settings.h"

/* After a failure, `settings` is partly changed and still needs freeing. */
bool config_file_apply(struct settings *settings, const char *path, struct fault *fault);
