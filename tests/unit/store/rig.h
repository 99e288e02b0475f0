/*
 * Calls on the engine of loopback.h. Arguments are a printf format for the members of a JSON
 * object, with ' in place of ". In results, `bin` becomes a string.
 */
#pragma once

#include "loopback.h"
#include "tests/unit/suite.h"

#include <jansson.h>

/* The rig owns it until rig_stop(). A call that waits is answered later. */
struct reply {
    bool answered;
    const char *code; /* "" for a success */
    json_t *result;   /* or the error */
};

void rig_start(struct limits limits);
void rig_stop(void);

#define ARGUMENTS_AT(index) __attribute__((format(printf, index, (index) + 1)))
struct reply *call(int client, const char *method, const char *format, ...) ARGUMENTS_AT(3);
struct reply *call_with(int client, const char *method, json_t *arguments);

/* These use client 0. ask() must succeed at once, and tell() is a notification. */
json_t *ask(const char *method, const char *format, ...) ARGUMENTS_AT(2);
void tell(const char *method, const char *format, ...) ARGUMENTS_AT(2);

/* The arguments of the `evicted` notifications so far; the caller may clear the array. */
json_t *rig_events(void);

/* A member of a result: "", 0 or false if it is absent. */
const char *text_at(const json_t *object, const char *key);
uint64_t number_at(const json_t *object, const char *key);
bool flag_at(const json_t *object, const char *key);

/* A number in `stats`. */
uint64_t counter(const char *name);

static inline bool same(const char *a, const char *b) {
    return strcmp(a, b) == 0;
}
