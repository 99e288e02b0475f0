/*
 * "<socket>.d", for the files that the daemon shares with its workers. It is open to exactly those
 * who can use the socket, and outlives the daemon. Workers can put anything into it, so open
 * nothing there without O_NOFOLLOW.
 */
#pragma once

#include "daemon/host/listener.h"

#include <sys/types.h>

struct side_folder {
    int fd; /* -1 if there is none */
    char path[LISTENER_MAX_PATH + sizeof ".d" + 1];
    /* From the socket, which says who may enter. */
    mode_t mode;
    gid_t group;
};

/* Makes it if need be. Call it once the socket is this daemon's. */
bool side_folder_open(struct side_folder *folder, const char *socket_path, struct fault *fault);
void side_folder_close(struct side_folder *folder);

/*
 * Makes or opens a folder elsewhere for the same users, and gives its descriptor or -1. A link, or
 * a folder of another user, is refused.
 */
int side_folder_open_like(const struct side_folder *model, const char *path, struct fault *fault);
