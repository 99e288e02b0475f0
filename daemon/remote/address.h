/* Where Redis is, and how to log in. Nothing here is ever logged. */
#pragma once

#include "daemon/host/settings.h"

struct address {
    char socket_path[108]; /* empty for TCP */
    char host[256];
    unsigned port;
    unsigned database;
    char user[256];
    char password[1024];
};

/* redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE] or unix://PATH, and the password file. */
bool address_read(struct address *address, const struct settings *settings, struct fault *fault);
