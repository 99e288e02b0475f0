base_sources = files(
  'blob.c',
  'memory.c',
  'output.c',
  'pack.c',
  'rope.c',
  'table.c',
  'timer.c',
  'tree.c',
)
