/* The socket side: accepts clients, moves their bytes, and keeps the gateway's timer. */
#pragma once

#include "daemon/methods/gateway.h"

#include <uv.h>

struct server_hook {
    void *context;
    void (*run)(void *context);
};

struct server {
    uv_loop_t *loop;
    struct gateway *gateway;
    struct host_counters *counters;
    struct store *store;
    int listen_fd;
    uv_poll_t listener;
    struct server_hook on_accepted; /* optional; it runs before the new clients are served */
    struct server_hook on_progress; /* optional; it runs whenever a client has been served */
    uint64_t reported_pressure;     /* the sum of the counters that were last logged */
    uint64_t next_report_at;
    uv_timer_t tick;
    uint64_t tick_at;
    uv_timer_t pause; /* before accepting again, or before the last clients are closed */
    uv_idle_t busy;   /* runs while there is work that no event will announce */
    struct list connections;
    size_t connection_count;
    struct list stirred; /* to be served before the loop polls again */
    struct list yielded; /* to be served after it has */
    struct connection *serving;
    bool is_stopping;
    /* Reads land here, so a client that sends whole messages needs no buffer of its own. */
    char inbox[64 * 1024];
};

/* Makes the gateway; nothing is accepted yet. */
bool server_open(struct server *server, uv_loop_t *loop, const struct limits *limits);
bool server_listen(struct server *server, int listen_fd);

/* Sends what the gateway has queued and resets its timer. Call it after any work on the store. */
void server_settle(struct server *server);

/* Idempotent. Clients get a second to take their last replies; then the handles close. */
void server_stop(struct server *server);

/* Once the loop has ended. */
void server_close(struct server *server);
