/* The fields of a result that describe an entry. */
#pragma once

#include "daemon/methods/call.h"
#include "daemon/store/kept_rules.h"

/* Adds the entry's secrecy, redaction and key path to the result. */
void field_rules(struct nest *result, const struct entry *entry);

/* Adds rules to the result, unless they are empty. */
void field_kept_rules(struct nest *result, struct entry_rules rules);

/* Adds the entry's text and sync state to the result, unless it is at `ifVersion`. */
void field_content(const struct call *call, struct nest *result, struct entry *entry);
