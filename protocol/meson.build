subdir('walk')

protocol_lib = static_library(
  'protocol',
  files('buffer.c', 'fault.c') + walk_sources,
  include_directories: top_include,
  dependencies: [msgpack_dep, math_dep],
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
protocol_dep = declare_dependency(
  link_with: protocol_lib,
  include_directories: top_include,
  dependencies: [msgpack_dep, math_dep],
)
