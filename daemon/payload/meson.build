payload_sources = files(
  'format.c',
  'payload.c',
  'plan.c',
  'view.c',
)
