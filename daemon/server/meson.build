server_sources = files(
  'connection.c',
  'pressure.c',
  'server.c',
)
