persist_sources = files(
  'record_read.c',
  'record_write.c',
  'state.c',
  'state_file.c',
)
