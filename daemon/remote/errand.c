/*
 * An errand is what this host is doing in Redis about one name: fetching it, claiming its lease,
 * holding that, or waiting for the host that does. Calls wait in the name's flight meanwhile.
 */
#include "daemon/remote/fleet.h"

#include "daemon/persist/record.h"
#include "daemon/store/flight.h"

enum {
    MOST_ERRANDS = 16384,
    RECORD_OVERHEAD_BYTES = 1 << 20,
};

enum phase {
    FETCHING,
    CLAIMING,
    HOLDING,
    QUEUING, /* behind another host */
    /* These last only while the waiting calls run again. */
    FETCHED,
    GRANTED,
    ALONE,
};

struct errand {
    struct named named;
    struct list in_remote;
    struct pending pending;
    enum phase phase;
    bool is_refresh;  /* what Redis has replaces the local copy, be it nothing */
    bool is_outdated; /* the answer under way is older than what happened since */
    bool asks_again;
    bool fetched_follows;
    uint64_t began_seq;
    uint64_t seen; /* the position of the item that was fetched, or of the claim */
    uint64_t token;
    uint64_t retry_at;
};

static struct errand *errand_find(struct remote *remote, const struct name *name) {
    return named_find(&remote->store->names, remote, name);
}

static void errand_free(struct remote *remote, struct errand *errand) {
    list_unlink(&errand->in_remote);
    table_remove(&remote->store->names, &errand->named.node);
    memory_free(&remote->store->memory, MEMORY_LEASES, errand);
    remote->errand_count--;
}

static bool is_asking(const struct errand *errand) {
    return errand->phase == FETCHING || errand->phase == CLAIMING;
}

static struct flight *flight_of(struct remote *remote, const struct name *name) {
    return flight_find(remote->store, &remote->store->root, name);
}

static void wake_waiters(struct remote *remote, const struct name *name) {
    struct flight *flight = flight_of(remote, name);
    if (flight && !flight->lease) {
        flight_end(remote->store, flight, &(struct outcome){.reason = WAKE_LOOK_AGAIN});
    }
}

static void on_released(struct pending *pending, const redisReply *reply) {
    struct remote *remote = pending->context;
    struct answer answer;
    script_answer(remote, reply, &answer);
    memory_free(&remote->store->memory, MEMORY_LEASES, pending);
}

/* If this cannot be sent, the lease runs out by itself. */
void errand_release(struct remote *remote, const struct name *name, uint64_t token,
                    enum peer_news news) {
    struct pending *pending =
        remote_is_up(remote) ? memory_alloc(&remote->store->memory, MEMORY_LEASES, sizeof *pending)
                             : NULL;
    if (pending) {
        *pending = (struct pending){.done = on_released, .context = remote};
        struct command release = script_step(remote, "release");
        script_add_id(&release, "", name);
        script_add_token(&release, remote, token);
        command_add(&release, slice_of(NEWS_NAMES[news]));
        link_send(&remote->commands, &release, pending);
    }
}

/* Runs the waiting calls with this answer. One of them may go on to claim, or take the lease. */
static void conclude(struct remote *remote, struct errand *errand, enum phase phase) {
    const struct name *name = &errand->named.name;
    errand->phase = phase;
    wake_waiters(remote, name);
    gateway_tick(remote->server->gateway);
    const struct flight *flight = flight_of(remote, name);
    if (errand->phase == GRANTED && flight && flight->lease) {
        errand->phase = HOLDING;
    } else if (errand->phase == phase && phase != QUEUING) {
        if (phase == GRANTED) {
            errand_release(remote, name, errand->token, NEWS_RELEASE);
        }
        errand_free(remote, errand);
    }
}

static void on_fetched(struct pending *pending, const redisReply *reply);

static void send_fetch(struct remote *remote, struct errand *errand) {
    errand->phase = FETCHING;
    errand->is_outdated = errand->asks_again = false;
    errand->began_seq = remote->store->seq;
    errand->pending = (struct pending){.done = on_fetched, .context = remote};
    struct command fetch = script_step(remote, "fetch");
    script_add_id(&fetch, "", &errand->named.name);
    command_add_number(&fetch, remote->store->limits.max_memory + RECORD_OVERHEAD_BYTES);
    link_send(&remote->commands, &fetch, &errand->pending);
}

static struct errand *start(struct remote *remote, const struct name *name) {
    struct store *store = remote->store;
    struct errand *errand = remote_is_up(remote) && remote->errand_count < MOST_ERRANDS
                                ? named_alloc(&store->memory, MEMORY_LEASES, sizeof *errand, name)
                                : NULL;
    if (errand) {
        named_insert(&store->names, &errand->named, remote);
        list_append(&remote->errands, &errand->in_remote);
        remote->errand_count++;
        send_fetch(remote, errand);
    }
    return errand;
}

static void drop_copy(struct remote *remote, const struct name *name, bool with_followers) {
    struct cached *cached = cache_find(remote->store, name);
    if (cached && cached_is_shared(cached)) {
        (with_followers ? cache_withdraw : cache_remove)(remote->store, cached);
    } else if (!cached && with_followers) {
        group_make_gone(remote->store, name);
    }
}

/* Replies come in order, so the page's second fetch is answered after those of its entries. */
static void fetch_followed(void *context, const struct name *name) {
    struct errand *page = context;
    struct remote *remote = page->pending.context;
    if (errand_find(remote, name) || start(remote, name)) {
        page->asks_again = page->fetched_follows = true;
    }
}

static void install(struct remote *remote, struct errand *errand, const struct answer *answer) {
    struct peer_counters *counters = &remote->peers.counters;
    const struct name *name = &errand->named.name;
    struct record_source source = {
        .bytes = answer->record,
        .elapsed_ms = answer->elapsed_ms,
        .began_seq = errand->began_seq,
        .shared_name = name,
        .lacks = errand->fetched_follows ? NULL : fetch_followed,
        .context = errand,
    };
    struct fault fault;
    enum record_outcome outcome =
        answer->record.data ? record_restore(remote->store, &source, &fault) : RECORD_LEFT_OUT;
    if (outcome == RECORD_INVALID) {
        counters->invalid_records++;
        log_write(LOG_LEVEL_WARNING, "ignored what Redis holds for %s: %s", name_label(name).text,
                  fault.message);
    }
    if (outcome != RECORD_RESTORED && errand->is_refresh) {
        drop_copy(remote, name, false);
    }
    *(outcome == RECORD_RESTORED ? &counters->hits : &counters->misses) += !errand->asks_again;
}

/* A refresh that is lost with the link is not replayed, so the copy that it was to replace goes. */
static void give_up(struct remote *remote, struct errand *errand) {
    if (errand->is_refresh) {
        drop_copy(remote, &errand->named.name, false);
    }
    conclude(remote, errand, ALONE);
}

static void on_fetched(struct pending *pending, const redisReply *reply) {
    struct errand *errand = CONTAINER_OF(pending, struct errand, pending);
    struct remote *remote = pending->context;
    struct answer answer;
    if (!script_answer(remote, reply, &answer)) {
        give_up(remote, errand);
        return;
    }
    errand->seen = (uint64_t)answer.first;
    if (!errand->is_outdated) {
        install(remote, errand, &answer);
    }
    if (errand->asks_again) {
        send_fetch(remote, errand);
    } else {
        errand->is_refresh = false;
        conclude(remote, errand, FETCHED);
    }
}

static void on_claimed(struct pending *pending, const redisReply *reply) {
    struct errand *errand = CONTAINER_OF(pending, struct errand, pending);
    struct remote *remote = pending->context;
    struct answer answer;
    if (!script_answer(remote, reply, &answer)) {
        give_up(remote, errand);
    } else if (answer.first < 0 || errand->is_refresh || (answer.first > 0 && errand->asks_again)) {
        if (answer.first == 0) {
            errand_release(remote, &errand->named.name, errand->token, NEWS_RELEASE);
        }
        send_fetch(remote, errand);
    } else {
        errand->seen = answer.position;
        errand->retry_at = remote->store->now + (uint64_t)answer.first;
        conclude(remote, errand, answer.first == 0 ? GRANTED : QUEUING);
    }
}

static void send_claim(struct remote *remote, struct errand *errand) {
    errand->phase = CLAIMING;
    errand->token = ++remote->last_token;
    errand->pending = (struct pending){.done = on_claimed, .context = remote};
    struct command claim = script_step(remote, "claim");
    script_add_id(&claim, "", &errand->named.name);
    script_add_token(&claim, remote, errand->token);
    command_add_number(&claim, errand->seen);
    link_send(&remote->commands, &claim, &errand->pending);
}

enum peer_verdict errand_consult(struct peers *peers, const struct name *name, bool wants_lease) {
    struct remote *remote = remote_of(peers);
    struct errand *errand = errand_find(remote, name);
    if (!errand) {
        return start(remote, name) ? PEERS_ASKED : PEERS_PROCEED;
    }
    if (errand->phase == FETCHED && wants_lease && remote_is_up(remote)) {
        send_claim(remote, errand);
        return PEERS_ASKED;
    }
    return is_asking(errand)          ? PEERS_ASKING
           : errand->phase == QUEUING ? PEERS_LOADING
                                      : PEERS_PROCEED;
}

uint64_t errand_take_token(struct remote *remote, const struct name *name) {
    struct errand *errand = errand_find(remote, name);
    uint64_t token = errand && errand->phase == HOLDING ? errand->token : 0;
    if (token) {
        errand_free(remote, errand);
    }
    return token;
}

void errand_lease_ended(struct peers *peers, const struct name *name, enum wake_reason reason) {
    uint64_t token = errand_take_token(remote_of(peers), name);
    if (token) {
        errand_release(remote_of(peers), name, token,
                       reason == WAKE_PASS ? NEWS_PASS : NEWS_RELEASE);
    }
}

void errand_supersede(struct remote *remote, const struct name *name) {
    struct errand *errand = errand_find(remote, name);
    if (errand && is_asking(errand)) {
        errand->is_outdated = true;
        errand->is_refresh = false;
    } else if (errand && errand->phase == QUEUING) {
        errand_free(remote, errand);
    }
}

static void refresh(struct remote *remote, const struct name *name) {
    struct errand *errand = errand_find(remote, name);
    if (errand) {
        errand->asks_again = true;
    } else {
        errand = start(remote, name);
    }
    if (errand && is_asking(errand)) {
        errand->is_refresh = true;
    } else {
        drop_copy(remote, name, false);
    }
}

void errand_recover(struct remote *remote, const struct name *name) {
    if (!cache_find(remote->store, name) && !errand_find(remote, name)) {
        start(remote, name);
    }
}

static void hear_change(struct remote *remote, const struct name *name, enum peer_news news) {
    struct errand *errand = errand_find(remote, name);
    if (errand && errand->phase == QUEUING) {
        errand_free(remote, errand);
    } else if (errand && is_asking(errand)) {
        errand->asks_again = true;
        errand->is_outdated = errand->is_outdated || news == NEWS_REMOVE;
    }
    /* As a local write without a lease does, it voids the lease that is out. */
    flight_settle(remote->store, &remote->store->root, name,
                  &(struct outcome){.reason = WAKE_LOOK_AGAIN});
    if (news == NEWS_WRITE && name_is_entry(name)) {
        /* Reads of entries never wait for Redis, so every host takes them at once. */
        refresh(remote, name);
    } else {
        drop_copy(remote, name, news == NEWS_REMOVE);
    }
}

void errand_hear(struct remote *remote, const struct name *name, enum peer_news news,
                 uint64_t position) {
    struct errand *errand = errand_find(remote, name);
    if (errand && !is_asking(errand) && position <= errand->seen && news != NEWS_REMOVE) {
        return; /* the claim came after it */
    }
    if (news == NEWS_WRITE || news == NEWS_REMOVE) {
        hear_change(remote, name, news);
    } else if (errand && errand->phase == CLAIMING) {
        errand->asks_again = true;
    } else if (errand && errand->phase == QUEUING && news == NEWS_UNSHARED) {
        conclude(remote, errand, ALONE);
    } else if (errand && errand->phase == QUEUING) {
        errand_free(remote, errand);
        struct outcome outcome = {.reason = news == NEWS_PASS ? WAKE_PASS : WAKE_LOOK_AGAIN};
        flight_settle(remote->store, &remote->store->root, name, &outcome);
    }
}

void errands_add_leases(struct remote *remote, struct command *beat) {
    LIST_EACH (link, &remote->errands) {
        const struct errand *errand = CONTAINER_OF(link, struct errand, in_remote);
        if (errand->phase == HOLDING) {
            script_add_id(beat, "", &errand->named.name);
            script_add_token(beat, remote, errand->token);
        }
    }
}

void errands_expire(struct remote *remote, bool all) {
    LIST_EACH_SAFE (link, &remote->errands) {
        struct errand *errand = CONTAINER_OF(link, struct errand, in_remote);
        if (all || (errand->phase == QUEUING && remote->store->now >= errand->retry_at)) {
            wake_waiters(remote, &errand->named.name);
            errand_free(remote, errand);
        }
    }
}
