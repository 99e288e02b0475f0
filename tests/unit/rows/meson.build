rows_under_test = static_library(
  'rows_under_test',
  rows_sources + query_sources,
  dependencies: [protocol_dep, sodium_dep],
)

foreach name : ['walk', 'rowset', 'redact', 'query', 'allocation']
  wrapped = name == 'allocation' ? ['-Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc'] : []
  program = executable(
    name + '_test',
    name + '_test.c',
    link_with: rows_under_test,
    link_args: wrapped,
    dependencies: [suite_dep, sodium_dep],
  )
  test('rows_' + name, program, timeout: 300)
endforeach
