/* The handlers, by the file that holds them. table.c says what each takes. */
#pragma once

#include "daemon/methods/call.h"
#include "daemon/store/cache.h"

/* scopes.c */
handler_fn handle_hello, handle_fork, handle_touch, handle_dispose, handle_watch;

/* reads.c, writes.c */
handler_fn handle_get, handle_rows;
handler_fn handle_set, handle_unset, handle_put, handle_remove;

/* payloads.c */
handler_fn handle_include, handle_narrow, handle_serialize, handle_flush;

/* queries.c, resources.c */
handler_fn handle_query, handle_query_put;
handler_fn handle_resource_start, handle_resource_end;

/* leases.c, pages.c, invalidate.c */
handler_fn handle_acquire, handle_renew, handle_release;
handler_fn handle_page_get, handle_page_put;
handler_fn handle_invalidate;

/* replicas.c */
handler_fn handle_look, handle_pin, handle_hits;

/* listings.c, stats.c */
handler_fn handle_list, handle_inspect, handle_page_list;
handler_fn handle_stats;

/* Reads a collection through the call's scope, or fails with `not_found`. */
bool call_read_collection(struct call *call, bool is_query, struct entry **entry);

/* Adds the entry's secrecy, redaction and key path to the result. */
void field_rules(struct nest *result, const struct entry *entry);

/* Adds the entry's text and sync state to the result, unless it is at `ifVersion`. */
void field_content(const struct call *call, struct nest *result, struct entry *entry);

/* With the argument `watch`, adds what the root holds under the name, and how to tell a change. */
void field_entry_watch(struct call *call, struct nest *result, const struct name *name);
void field_page_watch(struct call *call, struct nest *result, const struct cached *cached,
                      struct slice check_tags);

/* With `watch`, adds how to tell that a query's result has changed, if that is followed. */
void field_result_watch(struct call *call, struct nest *result, struct slice recipe,
                        const struct entry *source);

/* Appends the recipe of the query that the arguments describe. */
bool call_read_recipe(struct call *call, struct buffer *recipe);

/* Adds rules to the result, unless they are empty. */
void field_kept_rules(struct nest *result, struct entry_rules rules);

/* Fills the draft's rows from the argument `entries`. */
bool draft_from_entries(struct call *call, struct entry *draft);
