foreach name : ['walk', 'rowset', 'chunks', 'redact', 'query', 'allocation']
  wrapped = name == 'allocation' ? ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc'] : []
  program = executable(
    name + '_test',
    name + '_test.c',
    link_args: wrapped,
    dependencies: [suite_dep, engine_dep],
  )
  test('rows_' + name, program, timeout: 300)
endforeach
