# scripts/fuzz sets this flag. Any other build only compiles the targets, so that they keep up.
fuzzing = '-fsanitize=fuzzer-no-link' in get_option('c_args')

foreach name : ['frame', 'json', 'query', 'dispatch', 'state']
  build_target(
    'fuzz_' + name,
    [name + '.c', 'target.c'] + (name in ['dispatch', 'state'] ? loopback_sources : []),
    target_type: fuzzing ? 'executable' : 'static_library',
    dependencies: [engine_dep, jansson_dep],
    link_args: '-fsanitize=fuzzer',
  )
endforeach
