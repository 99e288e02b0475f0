persist_sources = files(
  'past.c',
  'record_read.c',
  'record_write.c',
  'state.c',
  'state_file.c',
)
