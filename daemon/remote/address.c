#include "daemon/remote/address.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static bool refuse(struct fault *fault, const char *problem) {
    return fault_set(fault, FAULT_INVALID_ARGUMENT, "redis: %s", problem);
}

static bool percent_decode(char *target, size_t room, const char *from, const char *to) {
    size_t size = 0;
    for (; from < to && size + 1 < room; from++) {
        bool is_escape = *from == '%';
        if (is_escape && (to - from < 3 || !isxdigit((unsigned char)from[1]) ||
                          !isxdigit((unsigned char)from[2]))) {
            return false;
        }
        char byte = *from;
        if (is_escape) {
            byte = (char)strtol((char[]){from[1], from[2], '\0'}, NULL, 16);
            from += 2;
        }
        if (byte == '\0') {
            return false;
        }
        target[size++] = byte;
    }
    target[size] = '\0';
    return from == to;
}

static bool take_number(const char **at, unsigned largest, unsigned *number) {
    char *end = NULL;
    unsigned long value = isdigit((unsigned char)**at) ? strtoul(*at, &end, 10) : 0;
    *number = (unsigned)value;
    *at = end ? end : *at;
    return end && value <= largest;
}

static bool read_tcp(struct address *address, const char *at, struct fault *fault) {
    const char *login_end = strrchr(at, '@');
    if (login_end) {
        const char *colon = memchr(at, ':', (size_t)(login_end - at));
        if (!percent_decode(address->user, sizeof address->user, at, colon ? colon : login_end) ||
            (colon &&
             !percent_decode(address->password, sizeof address->password, colon + 1, login_end))) {
            return refuse(fault, "the user or password is too long, or has a bad % escape");
        }
        at = login_end + 1;
    }
    bool is_bracketed = *at == '[';
    const char *host = at + is_bracketed;
    at = host + strcspn(host, is_bracketed ? "]" : ":/?# ");
    if (at == host || (is_bracketed && *at != ']') ||
        !percent_decode(address->host, sizeof address->host, host, at)) {
        return refuse(fault, "the URL has no valid host");
    }
    at += is_bracketed;
    if (*at == ':') {
        at++;
        if (!take_number(&at, 65535, &address->port) || address->port == 0) {
            return refuse(fault, "the port must be from 1 to 65535");
        }
    }
    at += *at == '/';
    return *at == '\0' || (take_number(&at, 65535, &address->database) && *at == '\0') ||
           refuse(fault, "only /DATABASE, a number, may follow the host and port");
}

static bool read_password(struct address *address, const char *path, struct fault *fault) {
    FILE *file = fopen(path, "re");
    size_t size = file ? fread(address->password, 1, sizeof address->password, file) : 0;
    const char *problem = !file || ferror(file) ? strerror(errno) : NULL;
    if (file) {
        fclose(file);
    }
    if (size == sizeof address->password) {
        problem = "it is over 1023 bytes";
    }
    if (slice_starts_with((struct slice){address->password, size}, SLICE("\xef\xbb\xbf"))) {
        size -= 3;
        memmove(address->password, address->password + 3, size);
    }
    while (size > 0 &&
           (address->password[size - 1] == '\n' || address->password[size - 1] == '\r')) {
        size--;
    }
    if (!problem && (size == 0 || memchr(address->password, '\0', size))) {
        problem = size == 0 ? "it is empty" : "it is not UTF-8 text";
    }
    if (problem) {
        return fault_set(fault, FAULT_INVALID_ARGUMENT, "redisPasswordFile: cannot use %s: %s",
                         quote(slice_of(path)).text, problem);
    }
    address->password[size] = '\0';
    return true;
}

bool address_read(struct address *address, const struct settings *settings, struct fault *fault) {
    *address = (struct address){.port = 6379};
    const char *rest = strstr(settings->redis, "://") + 3;
    if (settings->redis[0] != 'u') {
        if (!read_tcp(address, rest, fault)) {
            return false;
        }
    } else if (strlen(rest) < sizeof address->socket_path) {
        memcpy(address->socket_path, rest, strlen(rest));
    } else {
        return refuse(fault, "the socket's path is over 107 bytes");
    }
    if (settings->redis_password_file &&
        !read_password(address, settings->redis_password_file, fault)) {
        return false;
    }
    return !address->user[0] || address->password[0] ||
           refuse(fault,
                  "the URL has a user and no password; for a password alone write :PASSWORD@");
}
