payload_sources = files(
  'format.c',
  'patch.c',
  'payload.c',
  'plan.c',
  'view.c',
)
