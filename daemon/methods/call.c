#include "daemon/methods/call.h"

void gateway_read_clock(struct gateway *gateway) {
    struct moment now = gateway->host.now(gateway->host.context);
    gateway->now_us = now.monotonic_us;
    gateway->store.now = now.monotonic_us / 1000;
    gateway->store.wall_ms = now.wall_ms;
}

void session_stir(struct session *session) {
    const struct gateway_host *host = &session->gateway->host;
    if (host->session_stirred) {
        host->session_stirred(host->context, session);
    }
}
