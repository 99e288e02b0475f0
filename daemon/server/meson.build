server_sources = files(
  'connection.c',
  'pressure.c',
  'send.c',
  'server.c',
)
