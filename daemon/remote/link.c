#include "daemon/remote/link.h"

#include "daemon/server/send.h"

#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/socket.h>

enum {
    SILENCE_MS = 450,
    /* A large write gets more time, as if the link took 10 MB/s. */
    BYTES_PER_MS = 10000,
    MOST_AWAITED = 65536,
    READS_PER_TURN = 16,
};

static void add_header(struct command *command, size_t size) {
    command->count++;
    output_append(&command->bytes, SLICE("$"));
    buffer_append_decimal(&command->bytes.glue, size);
    output_append(&command->bytes, SLICE("\r\n"));
}

void command_add_joined(struct command *command, const char *head, struct slice tail) {
    add_header(command, strlen(head) + tail.size);
    output_append(&command->bytes, slice_of(head));
    output_append(&command->bytes, tail);
    output_append(&command->bytes, SLICE("\r\n"));
}

void command_add(struct command *command, struct slice argument) {
    command_add_joined(command, "", argument);
}

void command_add_number(struct command *command, uint64_t number) {
    char digits[24];
    snprintf(digits, sizeof digits, "%llu", (unsigned long long)number);
    command_add(command, slice_of(digits));
}

void command_add_output(struct command *command, const struct output *argument) {
    add_header(command, output_size(argument));
    output_append_output(&command->bytes, argument);
    output_append(&command->bytes, SLICE("\r\n"));
}

void link_note_trouble(struct link *link, const char *format, ...) {
    if (!link->trouble[0]) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(link->trouble, sizeof link->trouble, format, arguments);
        va_end(arguments);
    }
}

void link_note_refusal(struct link *link, const char *command, const char *reason) {
    link->was_refused = link->was_refused || !link->trouble[0];
    link_note_trouble(link, "it refused %s: %s", command, reason);
    for (char *letter = link->trouble; *letter; letter++) {
        if (*letter < ' ' || *letter > '~') {
            *letter = '?';
        }
    }
}

bool link_accepts(struct link *link, const redisReply *reply, const char *command) {
    if (reply && reply->type == REDIS_REPLY_ERROR) {
        link_note_refusal(link, command, reply->str);
    }
    return reply && reply->type != REDIS_REPLY_ERROR;
}

static void on_ready(uv_poll_t *poll, int status, int events);

static void send_unsent(struct link *link) {
    if (!link->trouble[0]) {
        struct sent sent = send_queued(link->context->fd, &link->unsent);
        link->sent_bytes += sent.bytes;
        if (sent.error) {
            link_note_trouble(link, "%s", strerror(sent.error));
        }
    }
    int events = UV_READABLE | (output_size(&link->unsent) > 0 ? UV_WRITABLE : 0);
    if (!link->trouble[0] && events != link->events) {
        link->events = events;
        uv_poll_start(link->poll, events, on_ready);
    }
}

static struct pending *take_awaited(struct link *link) {
    struct pending *pending = CONTAINER_OF(link->awaited.next, struct pending, in_link);
    list_unlink(&pending->in_link);
    link->awaited_count--;
    return pending;
}

static bool deliver_one(struct link *link) {
    void *reply = NULL;
    if (redisGetReplyFromReader(link->context, &reply) != REDIS_OK) {
        link_note_trouble(link, "it does not speak the Redis protocol");
    } else if (reply && link->awaited_count == 0) {
        link_note_trouble(link, "it sent a reply that was not asked for");
    } else if (reply) {
        struct pending *pending = take_awaited(link);
        pending->done(pending, reply);
    }
    freeReplyObject(reply);
    return reply && !link->trouble[0];
}

static void receive(struct link *link) {
    char bytes[64 * 1024];
    ssize_t size = sizeof bytes;
    for (int i = 0; i < READS_PER_TURN && size == sizeof bytes && !link->trouble[0]; i++) {
        size = recv(link->context->fd, bytes, sizeof bytes, 0);
        if (size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR)) {
            link_note_trouble(link, "%s", size ? strerror(errno) : "it closed the connection");
        } else if (size > 0) {
            link->heard_at = uv_now(link->poll->loop);
            link->sent_bytes = 0;
            redisReaderFeed(link->context->reader, bytes, (size_t)size);
            while (deliver_one(link)) {
            }
        }
    }
}

static void on_ready(uv_poll_t *poll, int status, int events) {
    struct link *link = poll->data;
    if (status < 0 || events & UV_READABLE) {
        receive(link);
    }
    if (status < 0) {
        link_note_trouble(link, "the connection failed");
    }
    send_unsent(link);
    link->after_events(link);
}

void link_init(struct link *link, void (*after_events)(struct link *link)) {
    *link = (struct link){.after_events = after_events};
    list_init(&link->awaited);
}

void link_open(struct link *link, uv_loop_t *loop, redisContext *context) {
    link->context = context;
    link->trouble[0] = '\0';
    link->was_refused = false;
    if (!context || context->err) {
        link_note_trouble(link, "%s", context ? context->errstr : strerror(ENOMEM));
        return;
    }
    link->poll = malloc(sizeof *link->poll);
    if (!link->poll || uv_poll_init(loop, link->poll, context->fd) != 0) {
        free(link->poll);
        link->poll = NULL;
        link_note_trouble(link, "its socket cannot be polled");
        return;
    }
    link->poll->data = link;
    link->events = 0;
}

void link_send(struct link *link, struct command *command, struct pending *pending) {
    if (link->awaited_count++ == 0 && link->poll) {
        uv_update_time(link->poll->loop);
        link->heard_at = uv_now(link->poll->loop);
        link->sent_bytes = 0;
    }
    list_append(&link->awaited, &pending->in_link);
    buffer_printf(&link->unsent.glue, "*%zu\r\n", command->count);
    output_append_output(&link->unsent, &command->bytes);
    if (output_failed(&command->bytes) || output_failed(&link->unsent)) {
        link_note_trouble(link, "%s", strerror(ENOMEM));
    } else if (link->awaited_count > MOST_AWAITED) {
        link_note_trouble(link, "it does not keep up");
    }
    output_free(&command->bytes);
    send_unsent(link);
}

static bool is_overdue(const struct link *link, uint64_t now) {
    return link->poll && link->awaited_count > 0 &&
           now > link->heard_at + SILENCE_MS + link->sent_bytes / BYTES_PER_MS;
}

void link_check_silence(struct link *link, uint64_t now) {
    /* It may be this process that was held up, with the reply waiting in the socket. */
    if (is_overdue(link, now)) {
        receive(link);
    }
    if (is_overdue(link, now)) {
        link_note_trouble(link, "it did not answer for %d ms", SILENCE_MS);
    }
}

static void free_handle(uv_handle_t *handle) {
    free(handle);
}

void link_close(struct link *link) {
    link_note_trouble(link, "it is closed");
    if (link->poll) {
        uv_close((uv_handle_t *)link->poll, free_handle);
    }
    if (link->context) {
        redisFree(link->context);
    }
    link->poll = NULL;
    link->context = NULL;
    while (link->awaited_count > 0) {
        struct pending *pending = take_awaited(link);
        pending->done(pending, NULL);
    }
    output_free(&link->unsent);
}
