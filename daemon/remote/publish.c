#include "daemon/remote/publish.h"

#include "daemon/persist/record.h"
#include "daemon/remote/remote_lookup.h"

enum {
    MOST_NOTICES = 4096,
    MOST_OUTBOX_BYTES = 4 << 20,
    MOST_UNSENT_BYTES = 64 << 20,
};

struct notice {
    struct pending pending;
    struct list in_outbox;
    struct list waiters;
    const char *event;
    enum purge_target target;
    size_t size;
    char text[];
};

/* What the `write` step answers. */
enum {
    WRITE_OVERTAKEN,
    WRITE_STORED,
    WRITE_NO_ROOM,
};

struct sent_write {
    struct named named;
    struct pending pending;
    struct list waiters;
    uint64_t seq;
    bool is_update; /* of an entry, by the app: others must hear of it even if it is lost */
    bool is_edit;   /* if it is overtaken, it counts as made just before the invalidation */
};

static void answer_waiters(struct remote *remote, struct list *waiters, enum wake_reason reason) {
    if (remote->peers.receipt == waiters) {
        remote->peers.receipt = NULL;
    }
    waits_wake(remote->store, waiters, &(struct outcome){.reason = reason});
}

/* If the event is the very next one, this host's later writes need not wait for the feed. */
static void skip_own_event(struct remote *remote, const struct answer *answer) {
    remote->position += answer->position == remote->position + 1;
}

static void notice_free(struct remote *remote, struct notice *notice) {
    list_unlink(&notice->in_outbox);
    remote->outbox_bytes -= memory_cost(notice);
    remote->peers.counters.queued--;
    memory_free(&remote->store->memory, MEMORY_LEASES, notice);
}

static void on_notified(struct pending *pending, const redisReply *reply) {
    struct notice *notice = CONTAINER_OF(pending, struct notice, pending);
    struct remote *remote = pending->context;
    struct answer answer;
    pending->done = NULL;
    answer_waiters(remote, &notice->waiters, WAKE_LOOK_AGAIN);
    if (script_answer(remote, reply, &answer)) {
        skip_own_event(remote, &answer);
        notice_free(remote, notice);
    }
    gateway_tick(remote->server->gateway);
}

static void notice_send(struct remote *remote, struct notice *notice) {
    struct command notify = script_step(remote, "notify");
    command_add(&notify, slice_of(notice->event));
    command_add(&notify, slice_of(PURGE_TARGET_NAMES[notice->target]));
    command_add(&notify, (struct slice){notice->text, notice->size});
    notice->pending = (struct pending){.done = on_notified, .context = remote};
    link_send(&remote->commands, &notify, &notice->pending);
}

static struct notice *notice_add(struct remote *remote, const char *event, enum purge_target target,
                                 struct slice text) {
    struct notice *notice =
        memory_alloc(&remote->store->memory, MEMORY_LEASES, sizeof *notice + text.size);
    if (notice) {
        notice->event = event;
        notice->target = target;
        notice->size = text.size;
        memcpy(notice->text, text.data ? text.data : "", text.size);
        list_init(&notice->waiters);
        list_append(&remote->outbox, &notice->in_outbox);
        remote->outbox_bytes += memory_cost(notice);
        remote->peers.counters.queued++;
    }
    return notice;
}

static bool is_queued(const struct remote *remote, const char *event, enum purge_target target,
                      struct slice text) {
    LIST_EACH (link, &remote->outbox) {
        const struct notice *notice = CONTAINER_OF(link, struct notice, in_outbox);
        if (!notice->pending.done && notice->target == target &&
            slice_equals((struct slice){notice->text, notice->size}, text) &&
            strcmp(notice->event, event) == 0) {
            return true;
        }
    }
    return false;
}

static void notify(struct remote *remote, const char *event, enum purge_target target,
                   struct slice text) {
    if (!remote_is_up(remote) && is_queued(remote, event, target, text)) {
        return;
    }
    size_t allowance = earlier(MOST_OUTBOX_BYTES, remote->store->limits.max_memory / 32);
    bool has_room =
        remote->peers.counters.queued < MOST_NOTICES && remote->outbox_bytes < allowance;
    struct notice *notice =
        has_room || remote_is_up(remote) ? notice_add(remote, event, target, text) : NULL;
    if (!notice) {
        /* Until that is sent, nothing may be fetched: it could be what was just invalidated. */
        remote->owes_all = true;
        link_note_trouble(&remote->commands, "memory ran out");
    } else if (remote_is_up(remote)) {
        notice_send(remote, notice);
        remote->peers.receipt = &notice->waiters;
    }
}

void outbox_send(struct remote *remote) {
    if (remote->owes_all) {
        log_write(LOG_LEVEL_WARNING, "too many invalidations waited for Redis: invalidating all");
        remote->owes_all = !notice_add(remote, "invalidate", PURGE_ALL, SLICE(""));
    }
    if (remote->owes_all) {
        link_note_trouble(&remote->commands, "memory ran out");
    }
    LIST_EACH (link, &remote->outbox) {
        struct notice *notice = CONTAINER_OF(link, struct notice, in_outbox);
        if (!notice->pending.done) {
            notice_send(remote, notice);
        }
    }
}

void outbox_clear(struct remote *remote) {
    LIST_EACH_SAFE (link, &remote->outbox) {
        notice_free(remote, CONTAINER_OF(link, struct notice, in_outbox));
    }
}

static void publish_removed(struct remote *remote, const struct name *name) {
    enum purge_target target = PURGE_COLLECTION;
    while (purge_target_kind(target) != name->kind) {
        target++;
    }
    lookup_supersede(remote, name);
    notify(remote, NEWS_NAMES[NEWS_REMOVE], target, name->text);
}

static void on_written(struct pending *pending, const redisReply *reply) {
    struct sent_write *write = CONTAINER_OF(pending, struct sent_write, pending);
    struct remote *remote = pending->context;
    struct answer answer;
    bool is_answered = script_answer(remote, reply, &answer);
    bool is_overtaken = is_answered && answer.first == WRITE_OVERTAKEN;
    if (is_overtaken) {
        struct cached *cached = cache_find(remote->store, &write->named.name);
        if (cached && cached->seq == write->seq) {
            cache_remove(remote->store, cached, ENDING_BY_PEER);
        }
        remote->peers.counters.overtaken++;
    } else if (is_answered && answer.first == WRITE_NO_ROOM) {
        log_write(LOG_LEVEL_WARNING, "Redis is too near its maxmemory to share %s",
                  name_label(&write->named.name).text);
        remote->peers.counters.no_room++;
    } else if (is_answered) {
        skip_own_event(remote, &answer);
        lookup_recover(remote, &write->named.name);
        remote->peers.counters.writes++;
    } else if (write->is_update) {
        publish_removed(remote, &write->named.name);
    }
    answer_waiters(remote, &write->waiters,
                   is_overtaken && !write->is_edit ? WAKE_OVERTAKEN : WAKE_LOOK_AGAIN);
    memory_free(&remote->store->memory, MEMORY_LEASES, write);
    gateway_tick(remote->server->gateway);
}

/* A page names what it follows by a digest, and a secret's digest could be guessed from. */
static bool may_leave_host(struct store *store, const struct cached *cached) {
    for (size_t i = 0; i < cached->tie_count; i++) {
        const struct name *name = tie_name(&cached->ties[i]);
        const struct cached *followed = name_is_entry(name) ? cache_find(store, name) : NULL;
        if (followed && followed->entry->secret) {
            return false;
        }
    }
    return cached_is_shared(cached);
}

/* An invalidation gives the plain name, and means it in every namespace. */
static void add_dependency(struct command *command, const struct name *name) {
    script_add_id(command, "", name);
    if (name_namespace(name).size > 0) {
        script_add_id(command, "", &(struct name){.kind = name->kind, .text = name_plain(name)});
    }
}

static void add_dependencies(struct command *command, const struct cached *cached) {
    add_dependency(command, &cached->named.name);
    for (size_t i = 0; i < cached->tie_count; i++) {
        const struct tie *tie = &cached->ties[i];
        if (tie_name(tie)->kind != NAME_RESULT) {
            add_dependency(command, tie_name(tie));
        }
        if (name_is_entry(tie_name(tie)) && !tie->was_present) {
            script_add_id(command, "!", tie_name(tie));
        }
    }
}

static const char *basis_of(const struct written *news) {
    if (news->is_leased || news->is_render) {
        return "read";
    }
    return news->is_edit && news->had_copy ? "copy" : "nothing";
}

/* Whether the other hosts' copies have to go if this write cannot be sent to them. */
static bool outdates_others(const struct remote *remote, const struct written *news) {
    if (news->cached->page) {
        /* During an outage each host renders its own pages, which is no news to the others. */
        return remote_is_up(remote);
    }
    bool edits_their_rows = news->is_edit && !news->had_copy;
    return cached_is_shared(news->cached) || news->replaces_shared || edits_their_rows;
}

static bool send_write(struct remote *remote, const struct written *news, uint64_t token) {
    struct store *store = remote->store;
    const struct cached *cached = news->cached;
    const struct name *name = &cached->named.name;
    struct fault ignored;
    AUTO_OUTPUT(record);
    if (!remote_is_up(remote) || output_size(&remote->commands.unsent) > MOST_UNSENT_BYTES ||
        !may_leave_host(store, cached) || !record_write(&record, store, cached, &ignored)) {
        return false;
    }
    struct sent_write *write = named_alloc(&store->memory, MEMORY_LEASES, sizeof *write, name);
    if (!write) {
        return false;
    }
    write->pending = (struct pending){.done = on_written, .context = remote};
    write->seq = cached->seq;
    write->is_update = cached->entry && !news->is_leased;
    write->is_edit = news->is_edit && !news->is_leased;
    list_init(&write->waiters);

    struct command command = script_step(remote, "write");
    script_add_id(&command, "", name);
    script_add_token(&command, remote, token);
    command_add(&command, slice_of(basis_of(news)));
    /* The store has checked it against every event up to here; Redis checks the rest. */
    command_add_number(&command, remote->position);
    command_add_number(&command, cached->life.gone_at - store->now);
    command_add(&command, record_needs_version_2(cached) ? SLICE("record2") : SLICE("record"));
    command_add_output(&command, &record);
    add_dependencies(&command, cached);
    link_send(&remote->commands, &command, &write->pending);
    remote->peers.receipt = &write->waiters;
    return true;
}

static void publish_written(struct remote *remote, const struct written *news) {
    const struct cached *cached = news->cached;
    const struct name *name = &cached->named.name;
    lookup_supersede(remote, name);
    if (news->is_leased) {
        /* Without the fleet's lease, as after an outage, a load could undo a newer write. */
        uint64_t token = lookup_take_token(remote, name);
        if (token && !send_write(remote, news, token)) {
            lookup_release(remote, name, token, NEWS_UNSHARED);
        }
        return;
    }
    if (!send_write(remote, news, 0) && outdates_others(remote, news)) {
        publish_removed(remote, name);
    }
}

void publish_change(struct subscriber *subscriber, const struct change *change, uint64_t seq) {
    (void)seq;
    struct remote *remote = CONTAINER_OF(subscriber, struct remote, subscriber);
    const struct invalidation *invalidation = change->invalidation;
    if (change->kind == CHANGE_WRITTEN) {
        publish_written(remote, change->written);
    } else if (change->kind == CHANGE_REMOVED) {
        publish_removed(remote, change->name);
    } else if (change->kind == CHANGE_INVALIDATED) {
        notify(remote, invalidation->soft ? "soften" : "invalidate", invalidation->target,
               invalidation->text);
    } else if (change->kind == CHANGE_LEASE_ENDED) {
        lookup_lease_ended(remote, change->name, change->passes);
    }
}
