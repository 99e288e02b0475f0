loopback_sources = files('loopback.c')
rig_deps = [suite_dep, engine_dep, jansson_dep]
rig_lib = static_library('rig', loopback_sources, 'rig.c', dependencies: rig_deps)

foreach name : ['allocation', 'expiry', 'memory', 'model', 'simulation']
  wrapped = name == 'allocation' ? ['malloc', 'calloc', 'realloc', 'free'] : []
  program = executable(
    name + '_test',
    name + '_test.c',
    link_with: rig_lib,
    dependencies: rig_deps,
    link_args: wrapped.length() > 0 ? '-Wl,--wrap=' + ',--wrap='.join(wrapped) : [],
  )
  test(name, program, env: {'WORKLOAD': meson.current_source_dir() / 'workload.jsonl'}, timeout: 600)
endforeach
