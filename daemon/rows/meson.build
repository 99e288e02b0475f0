rows_sources = files(
  'builder.c',
  'diff.c',
  'edit.c',
  'entries.c',
  'from_text.c',
  'key_table.c',
  'redact.c',
  'rowset.c',
  'rule_tree.c',
  'scalar.c',
)
