#include "daemon/host/notify.h"

#include "daemon/host/log.h"

#ifdef HAVE_SYSTEMD
#include <string.h>
#include <systemd/sd-daemon.h>

static void send_state(const char *state) {
    int result = sd_notify(0, state);
    if (result < 0) {
        log_write(LOG_LEVEL_WARNING, "cannot tell the service manager %s: %s", state,
                  strerror(-result));
    }
}

uint64_t notify_alive_interval_ms(void) {
    uint64_t limit_us = 0;
    if (sd_watchdog_enabled(0, &limit_us) <= 0) {
        return 0;
    }
    uint64_t half_ms = limit_us / 2000;
    return half_ms > 0 ? half_ms : 1;
}
#else
static void send_state(const char *state) {
    (void)state;
}

uint64_t notify_alive_interval_ms(void) {
    return 0;
}
#endif

void notify_ready(void) {
    send_state("READY=1");
}

void notify_reloading(void) {
    send_state("RELOADING=1");
}

void notify_stopping(void) {
    send_state("STOPPING=1");
}

void notify_alive(void) {
    send_state("WATCHDOG=1");
}
