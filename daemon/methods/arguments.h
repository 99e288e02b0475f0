/* Every argument of every method, with its type. A spelling may have several meanings. */
#pragma once

#define ARGUMENTS(X)                        \
    X(AFTER, "after", NAME)                 \
    X(ALL, "all", BOOL)                     \
    X(ACQUIRE, "acquire", BOOL)             \
    X(ANY_STATUS, "anyStatus", BOOL)        \
    X(AS, "as", UINT)                       \
    X(AS_OF, "asOf", NAME)                  \
    X(AS_OF_SEQ, "asOf", UINT)              \
    X(BEFORE, "before", UINT)               \
    X(BODY, "body", BYTES)                  \
    X(BY_REQUEST, "byRequest", BOOL)        \
    X(CANCEL, "cancel", BOOL)               \
    X(CHECK_TAGS, "checkTags", JSON)        \
    X(COLLECTION, "collection", NAME)       \
    X(COLLECTION_HITS, "collections", JSON) \
    X(COLLECTIONS, "collections", NAME)     \
    X(CONNECTION, "connection", UINT)       \
    X(CONTENT, "content", BOOL)             \
    X(COUNTS, "counts", JSON)               \
    X(DATA, "data", VALUE)                  \
    X(DECIMALS, "decimals", BOOL)           \
    X(DEPS, "deps", JSON)                   \
    X(DETACHED, "detached", BOOL)           \
    X(DIGEST, "digest", BYTES)              \
    X(END, "end", BOOL)                     \
    X(ENTRIES, "entries", JSON)             \
    X(ERROR, "error", TEXT)                 \
    X(EXPLAIN, "explain", BOOL)             \
    X(FOLLOW, "follow", BOOL)               \
    X(FOR, "for", SCOPE)                    \
    X(FORMAT, "format", NAME)               \
    X(FROM, "from", NAME)                   \
    X(FUNCTION, "function", NAME)           \
    X(HAVE, "have", JSON)                   \
    X(HEADERS, "headers", JSON)             \
    X(ID, "id", NAME)                       \
    X(IF_EXISTS, "ifExists", BOOL)          \
    X(IF_VERSION, "ifVersion", UINT)        \
    X(KEY, "key", NAME)                     \
    X(KEY_COVERS, "keyCovers", JSON)        \
    X(KEY_PATH, "key", JSON)                \
    X(KEYS, "keys", JSON)                   \
    X(LABEL, "label", NAME)                 \
    X(LEASE, "lease", NAME)                 \
    X(LEASE_MS, "leaseMs", UINT)            \
    X(LIMIT, "limit", UINT)                 \
    X(MAX_BYTES, "maxBytes", UINT)          \
    X(MEMO, "memo", NAME)                   \
    X(META, "meta", JSON)                   \
    X(META_VERSION, "metaVersion", JSON)    \
    X(NAME, "name", NAME)                   \
    X(NAMESPACE, "namespace", NAME)         \
    X(NONCE, "nonce", NAME)                 \
    X(OFFSET, "offset", UINT)               \
    X(OMIT, "omit", JSON)                   \
    X(ONE, "one", BOOL)                     \
    X(ONLY, "only", NAME)                   \
    X(ORDER, "order", NAME)                 \
    X(ORDER_BY, "orderBy", JSON)            \
    X(OUTDATED, "outdated", UINT)           \
    X(PAGE, "page", NAME)                   \
    X(PAGE_HITS, "pages", JSON)             \
    X(PAGE_PREFIX, "pagePrefix", NAME)      \
    X(PARENT, "parent", SCOPE)              \
    X(PASS, "pass", BOOL)                   \
    X(PATCHES, "patches", BOOL)             \
    X(PEEK, "peek", BOOL)                   \
    X(PERSONAL, "personal", BOOL)           \
    X(PICK, "pick", JSON)                   \
    X(PREFIX, "prefix", NAME)               \
    X(PUBLIC, "public", BOOL)               \
    X(QUERIES, "queries", BOOL)             \
    X(REASON, "reason", NAME)               \
    X(REPLACE, "replace", BOOL)             \
    X(RESETS, "resets", BOOL)               \
    X(ROUTE, "route", NAME)                 \
    X(ROWS, "rows", JSON)                   \
    X(SCOPE, "scope", SCOPE)                \
    X(SCRIPT, "script", JSON)               \
    X(SECRET, "secret", BOOL)               \
    X(SELECT, "select", JSON)               \
    X(SOFT, "soft", BOOL)                   \
    X(STALE_MS, "staleMs", UINT)            \
    X(STATUS, "status", UINT)               \
    X(TAG, "tag", NAME)                     \
    X(TAGS, "tags", JSON)                   \
    X(TIMES, "times", UINT)                 \
    X(TRANSFER, "transfer", NAME)           \
    X(TTL_MS, "ttlMs", UINT)                \
    X(UNREAD, "unread", BOOL)               \
    X(VALUE, "value", VALUE)                \
    X(VALUE_HITS, "values", JSON)           \
    X(VALUE_KEY, "value", NAME)             \
    X(VERSION, "version", UINT)             \
    X(WAIT_MS, "waitMs", UINT)              \
    X(WATCH, "watch", BOOL)                 \
    X(WHERE, "where", JSON)                 \
    X(WHY, "why", NAME)                     \
    X(WITH_AS_OF, "asOf", BOOL)             \
    X(WITH_META, "meta", BOOL)              \
    X(WITH_REASON, "why", BOOL)             \
    X(WITH_RULES, "rules", BOOL)

#define ARGUMENT_ENUM(id, spelling, type) ARG_##id,

enum argument {
    ARG_NONE,
    ARGUMENTS(ARGUMENT_ENUM) ARG_COUNT,
};
