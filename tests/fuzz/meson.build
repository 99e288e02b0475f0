# scripts/fuzz sets this flag. Any other build only compiles the targets, so that they keep up.
fuzzing = '-fsanitize=fuzzer-no-link' in get_option('c_args')

foreach name : ['frame', 'json', 'query']
  build_target(
    'fuzz_' + name,
    [name + '.c', 'target.c'] + (name == 'query' ? rows_sources + query_sources : []),
    target_type: fuzzing ? 'executable' : 'static_library',
    dependencies: [protocol_dep, jansson_dep, sodium_dep],
    link_args: '-fsanitize=fuzzer',
  )
endforeach
