/*
 * One pipelined connection to Redis. hiredis connects and parses; commands are written from an
 * output, so stored bytes are not copied. Sending never calls back: a failure is only noted in
 * `trouble`, and the owner closes the link when it is safe to.
 */
#pragma once

#include "daemon/base/list.h"
#include "daemon/base/output.h"

#include <hiredis.h>
#include <uv.h>

enum {
    TROUBLE_BYTES = 400
};

struct link;

/* A command that awaits its reply. */
struct pending {
    struct list in_link;
    /* `reply` is NULL if the link was closed first. */
    void (*done)(struct pending *pending, const redisReply *reply);
    void *context;
};

struct link {
    redisContext *context; /* NULL while it is closed */
    uv_poll_t *poll;
    int events;
    struct output unsent;
    struct list awaited;
    size_t awaited_count;
    uint64_t heard_at;           /* when it last read, or began to wait */
    size_t sent_bytes;           /* since then */
    char trouble[TROUBLE_BYTES]; /* empty while it is sound */
    bool was_refused; /* the trouble is an error that Redis gave, so waiting may not cure it */
    void (*after_events)(struct link *link);
};

/* The arguments of a command; zero-initialize it. */
struct command {
    struct output bytes;
    size_t count;
};

void command_add(struct command *command, struct slice argument);
void command_add_joined(struct command *command, const char *head, struct slice tail);
void command_add_number(struct command *command, uint64_t number);
void command_add_output(struct command *command, const struct output *argument);

void link_init(struct link *link, void (*after_events)(struct link *link));

/* Takes `context`, which may be NULL or have failed. */
void link_open(struct link *link, uv_loop_t *loop, redisContext *context);

/* Frees the command. `pending` gets its answer, be it NULL, in a later turn. */
void link_send(struct link *link, struct command *command, struct pending *pending);

void link_note_trouble(struct link *link, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

void link_note_refusal(struct link *link, const char *command, const char *reason);

/* False for a lost reply, and for an error, whose text becomes the trouble. */
bool link_accepts(struct link *link, const redisReply *reply, const char *command);

/* Notes trouble if Redis has owed a reply for too long. */
void link_check_silence(struct link *link, uint64_t now);

void link_close(struct link *link);
