subdir('walk')

protocol_sources = files(
  'buffer.c',
  'encode_json.c',
  'encode_native.c',
  'fault.c',
  'frame.c',
  'js_format.c',
  'wire.c',
)

protocol_lib = static_library(
  'protocol',
  protocol_sources + walk_sources,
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
