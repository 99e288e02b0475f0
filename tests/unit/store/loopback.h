/* Hosts the daemon's engine with no socket, on a clock that only its user moves. */
#pragma once

#include "daemon/methods/gateway.h"

enum {
    CLIENT_COUNT = 4,
    SECOND = 1000,
    HOUR = 3600 * SECOND,
};

/* Gets each whole message that the engine sends. */
typedef void message_handler(int client, struct slice message);

/* A limit that is 0 gets the daemon's default. */
void loopback_start(struct limits limits, message_handler *handler);
void loopback_stop(void);

/* Runs the whole messages in `bytes`. Like the server, it reconnects a client that must close. */
void loopback_send(int client, struct slice bytes);

/* Closes the client's connection and opens another. Its waiting calls are never answered. */
void reconnect(int client);

/* pass_time() runs each timer as it falls due. jump_time() runs none, as in a busy loop. */
void pass_time(uint64_t ms);
void jump_time(uint64_t ms);

struct store *loopback_store(void);

/* Whose code runs now, for a test that watches the heap. */
extern enum activity {
    HOSTING,
    CONNECTING,
    SERVING,
} activity;
