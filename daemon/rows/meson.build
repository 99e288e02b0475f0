rows_sources = files('edit.c', 'entries.c', 'redact.c', 'rowset.c', 'rule_tree.c', 'scalar.c')
