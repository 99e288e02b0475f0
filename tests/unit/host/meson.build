# The log's suite replaces the clock.
suites = {'listener': [], 'log': ['-Wl,--wrap=clock_gettime'], 'settings': []}
foreach name, link_args : suites
  program = executable(
    name + '_test',
    name + '_test.c',
    objects: scoped.extract_objects(host_sources),
    link_args: link_args,
    dependencies: [suite_dep, host_deps],
  )
  test('host/' + name, program)
endforeach
