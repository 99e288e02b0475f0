#include "rig.h"

#include "protocol/wire.h"

#include <msgpack.h>
#include <stdarg.h>

enum {
    MOST_CALLS = 1 << 16
};

static struct reply replies[MOST_CALLS]; /* by msgid */
static size_t call_count;
static json_t *events;

static void pack(msgpack_packer *packer, json_t *value) {
    if (json_is_object(value)) {
        msgpack_pack_map(packer, json_object_size(value));
        for (void *at = json_object_iter(value); at; at = json_object_iter_next(value, at)) {
            const char *key = json_object_iter_key(at);
            msgpack_pack_str_with_body(packer, key, strlen(key));
            pack(packer, json_object_iter_value(at));
        }
    } else if (json_is_array(value)) {
        msgpack_pack_array(packer, json_array_size(value));
        for (size_t i = 0; i < json_array_size(value); i++) {
            pack(packer, json_array_get(value, i));
        }
    } else if (json_is_string(value)) {
        msgpack_pack_str_with_body(packer, json_string_value(value), json_string_length(value));
    } else if (json_is_integer(value)) {
        msgpack_pack_int64(packer, json_integer_value(value));
    } else if (json_is_real(value)) {
        msgpack_pack_double(packer, json_real_value(value));
    } else if (json_is_boolean(value)) {
        (json_is_true(value) ? msgpack_pack_true : msgpack_pack_false)(packer);
    } else {
        msgpack_pack_nil(packer);
    }
}

static json_t *unpack(const char **cursor) {
    struct wire_item item = wire_next(cursor);
    if (item.type == WIRE_ARRAY) {
        json_t *array = json_array();
        for (uint32_t i = 0; i < item.count; i++) {
            json_array_append_new(array, unpack(cursor));
        }
        return array;
    }
    if (item.type == WIRE_MAP) {
        json_t *object = json_object();
        for (uint32_t i = 0; i < item.count; i++) {
            struct slice key = wire_next(cursor).bytes;
            json_object_setn_new(object, key.data, key.size, unpack(cursor));
        }
        return object;
    }
    if (item.type == WIRE_STR || item.type == WIRE_BIN) {
        return json_stringn_nocheck(item.bytes.data, item.bytes.size);
    }
    if (item.type == WIRE_UINT) {
        return json_integer((json_int_t)item.uint);
    }
    return item.type == WIRE_BOOL ? json_boolean(item.boolean) : json_null();
}

static void take_message(int client, struct slice bytes) {
    (void)client;
    json_auto_t *message = unpack(&bytes.data);
    if (json_array_size(message) == 3) {
        json_array_extend(events, json_array_get(message, 2));
        return;
    }
    size_t id = (size_t)json_integer_value(json_array_get(message, 1));
    ck_assert_msg(id < call_count && !replies[id].answered, "a reply that no call waits for");
    json_t *error = json_array_get(message, 2);
    json_t *result = json_is_null(error) ? json_array_get(message, 3) : error;
    replies[id] = (struct reply){true, text_at(error, "code"), json_incref(result)};
}

void rig_start(struct limits limits) {
    events = json_array();
    loopback_start(limits, take_message);
}

void rig_stop(void) {
    loopback_stop();
    while (call_count > 0) {
        json_decref(replies[--call_count].result);
    }
    json_decref(events);
}

/* Takes `message`. */
static void send_message(int client, json_t *message) {
    msgpack_sbuffer bytes = {0};
    pack(&(msgpack_packer){&bytes, msgpack_sbuffer_write}, message);
    json_decref(message);
    loopback_send(client, (struct slice){bytes.data, bytes.size});
    msgpack_sbuffer_destroy(&bytes);
}

struct reply *call_with(int client, const char *method, json_t *arguments) {
    ck_assert_msg(call_count < MOST_CALLS, "too many calls");
    size_t id = call_count++;
    replies[id] = (struct reply){.code = "unanswered"};
    send_message(client, json_pack("[iis[O]]", 0, (int)id, method, arguments));
    return &replies[id];
}

__attribute__((format(printf, 1, 0))) static json_t *parse(const char *format, va_list values) {
    json_auto_t *members = json_vsprintf(format, values);
    AUTO_BUFFER(text);
    buffer_printf(&text, "{%s}", json_string_value(members));
    for (char *quote = text.data; (quote = memchr(quote, '\'', text.data + text.size - quote));) {
        *quote = '"';
    }
    json_t *arguments = json_loadb(text.data, text.size, 0, NULL);
    ck_assert_msg(arguments, "not JSON: %s", format);
    return arguments;
}

#define PARSE_ARGUMENTS(name, format)                                                   \
    va_list values;                                                                     \
    va_start(values, format);                                                           \
    json_auto_t *name = parse(format, values); /* NOLINT(bugprone-macro-parentheses) */ \
    va_end(values)

struct reply *call(int client, const char *method, const char *format, ...) {
    PARSE_ARGUMENTS(arguments, format);
    return call_with(client, method, arguments);
}

json_t *ask(const char *method, const char *format, ...) {
    PARSE_ARGUMENTS(arguments, format);
    struct reply *reply = call_with(0, method, arguments);
    ck_assert_msg(same(reply->code, ""), "%s {%s}: %s: %s", method, format, reply->code,
                  text_at(reply->result, "message"));
    return reply->result;
}

void tell(const char *method, const char *format, ...) {
    PARSE_ARGUMENTS(arguments, format);
    send_message(0, json_pack("[is[O]]", 2, method, arguments));
}

json_t *rig_events(void) {
    return events;
}

const char *text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "";
}

uint64_t number_at(const json_t *object, const char *key) {
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

bool flag_at(const json_t *object, const char *key) {
    return json_is_true(json_object_get(object, key));
}

uint64_t counter(const char *name) {
    json_t *stats = ask("stats", " ");
    ck_assert_msg(json_is_integer(json_object_get(stats, name)), "stats has no %s", name);
    return number_at(stats, name);
}
