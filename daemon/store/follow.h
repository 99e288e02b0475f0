/* Storing a page, tied to the root data that its scope saw. */
#pragma once

#include "daemon/store/cache.h"

struct page_write {
    struct name key;
    struct page *page;
    struct scope *scope; /* NULL for a page that is declared public */
    struct slice tags;   /* canonical text, or absent */
    struct slice lease;
    struct life life;
    uint64_t began_seq;   /* when the render began, if the caller says; or NEVER */
    uint64_t checked_seq; /* its scope's results must be known to have held since then */
    bool follows;
};

/* `*stored` is false under a lost lease, and for a page that is out of date already. */
bool store_write_page(struct store *store, const struct page_write *write, bool *stored,
                      struct fault *fault);
