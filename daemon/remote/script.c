#include "daemon/remote/script.h"

#include "daemon/remote/fleet_lua.h"
#include "daemon/remote/reset.h"

#include <inttypes.h>

const char *const PURGE_TARGET_NAMES[] = {
    [PURGE_COLLECTION] = "collection",
    [PURGE_VALUE] = "value",
    [PURGE_PAGE] = "page",
    [PURGE_TAGS] = "tags",
    [PURGE_PAGE_PREFIX] = "pagePrefix",
    [PURGE_ALL] = "all",
};

const char *const NEWS_NAMES[] = {"write", "remove", "release", "pass", "unshared"};

struct command script_load(void) {
    struct command command = {0};
    AUTO_OUTPUT(script);
    for (size_t i = 0; i < COUNT_OF(FLEET_LUA); i++) {
        output_append(&script, slice_of(FLEET_LUA[i]));
    }
    command_add(&command, SLICE("SCRIPT"));
    command_add(&command, SLICE("LOAD"));
    command_add_output(&command, &script);
    command.bytes.glue.failed = command.bytes.glue.failed || output_failed(&script);
    return command;
}

struct command script_step(const struct remote *remote, const char *step) {
    struct command command = {0};
    const char *words[] = {"EVALSHA",      remote->script_sha,   "0",
                           remote->prefix, remote->store->epoch, step};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        command_add(&command, slice_of(words[i]));
    }
    return command;
}

void script_add_id(struct command *command, const char *marker, const struct name *name) {
    char head[24];
    snprintf(head, sizeof head, "%s%s:", marker, name_kind_text(name->kind));
    command_add_joined(command, head, name->text);
}

void script_add_token(struct command *command, const struct remote *remote, uint64_t token) {
    char text[48] = "";
    if (token) {
        snprintf(text, sizeof text, "%s-%" PRIu64, remote->store->epoch, token);
    }
    command_add(command, slice_of(text));
}

static bool is_well_formed(const redisReply *reply) {
    if (reply->type != REDIS_REPLY_ARRAY || reply->elements < 3) {
        return false;
    }
    for (size_t i = 0; i < reply->elements && i < 4; i++) {
        if (reply->element[i]->type != REDIS_REPLY_INTEGER) {
            return false;
        }
    }
    return reply->element[0]->integer > 0 && reply->element[1]->integer > 0;
}

/* The new log starts at its generation, and what others have put in it since is still to apply. */
static bool enter_generation(struct remote *remote, uint64_t generation, uint64_t position) {
    bool is_first = remote->generation == 0;
    bool feed_is_in_it =
        !is_first && generation > remote->generation && remote->jumped_to >= generation;
    if (!feed_is_in_it &&
        !remote_reset(remote, is_first ? position : generation,
                      is_first ? "this is a new start" : "Redis was flushed or restarted")) {
        return false;
    }
    remote->generation = generation;
    remote->jumped_to = 0;
    return true;
}

bool script_answer(struct remote *remote, const redisReply *reply, struct answer *answer) {
    if (!link_accepts(&remote->commands, reply, "EVALSHA")) {
        return false;
    }
    if (!is_well_formed(reply)) {
        link_note_trouble(&remote->commands, "it gave a reply of an unknown shape");
        return false;
    }
    gateway_store(remote->server->gateway);
    *answer =
        (struct answer){(uint64_t)reply->element[1]->integer, reply->element[2]->integer, 0, {0}};
    if (reply->elements == 5 && reply->element[4]->type == REDIS_REPLY_STRING) {
        answer->elapsed_ms = (uint64_t)reply->element[3]->integer;
        answer->record = (struct slice){reply->element[4]->str, reply->element[4]->len};
    }
    uint64_t generation = (uint64_t)reply->element[0]->integer;
    return generation == remote->generation ||
           enter_generation(remote, generation, answer->position);
}
