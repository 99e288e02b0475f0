/* Calling the steps of fleet.lua, and reading their replies. */
#pragma once

#include "daemon/remote/fleet.h"
#include "daemon/store/purge.h"

/* A step's reply, after the generation and the position. */
struct answer {
    uint64_t position;
    long long first;
    uint64_t elapsed_ms;
    struct slice record;
};

enum peer_news {
    NEWS_WRITE,
    NEWS_REMOVE,
    NEWS_RELEASE,
    NEWS_PASS,
    NEWS_UNSHARED, /* the result stays on the host that loaded it, so each loads its own */
    NEWS_COUNT,
};

/* As the log's events spell them. */
extern const char *const NEWS_NAMES[NEWS_COUNT];
extern const char *const PURGE_TARGET_NAMES[PURGE_ALL + 1];

struct command script_load(void);
struct command script_step(const struct remote *remote, const char *step);
void script_add_id(struct command *command, const char *marker, const struct name *name);
void script_add_token(struct command *command, const struct remote *remote, uint64_t token);

/* False for a lost or bad reply. A new generation resets the store before this returns. */
bool script_answer(struct remote *remote, const redisReply *reply, struct answer *answer);
